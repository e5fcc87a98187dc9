//go:build !windows

package errno

import "syscall"

func posixName(number syscall.Errno, _ error) syscall.Errno { return number }
