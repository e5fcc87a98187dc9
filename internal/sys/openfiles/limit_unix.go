//go:build unix

package openfiles

import (
	"math"
	"syscall"
)

func limit() int64 {
	var files syscall.Rlimit // the runtime has raised it as far as it goes
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil {
		return math.MaxInt32
	}
	return int64(min(files.Cur, math.MaxInt32))
}
