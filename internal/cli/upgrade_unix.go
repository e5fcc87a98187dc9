//go:build unix

package cli

import "syscall"

const upgradeSignal = syscall.SIGUSR2
