//go:build unix

package cli

import (
	"os"
	"os/signal"
	"syscall"
)

func notifyOfUpgrades(c chan<- os.Signal) { signal.Notify(c, syscall.SIGUSR2) }

func forbidCoreDump() {
	_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{}) // lowering a limit cannot fail
}

// showsColour reports whether a terminal understands escape sequences.
func showsColour(*os.File) bool { return os.Getenv("TERM") != "dumb" }
