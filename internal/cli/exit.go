package cli

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
)

const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2 // wrong usage or configuration
)

type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// usage marks err, unless it is nil, as a mistake in the arguments or the configuration.
func usage(err error) error {
	if err == nil {
		return nil
	}
	return usageError{err}
}

func usagef(format string, args ...any) error { return usage(fmt.Errorf(format, args...)) }

func exitStatus(err error) int {
	if errors.As(err, new(usageError)) {
		return exitUsage
	}
	return exitFailed
}

// abortOnCrash has a panic or a fatal error of the runtime end the process by SIGABRT. Go's own status
// for those is 2, which would tell a supervisor that the settings are wrong and a restart is of no use.
func abortOnCrash() {
	if os.Getenv("GOTRACEBACK") == "crash" {
		return // the runtime aborts already, and whoever set that wants the core dump
	}
	debug.SetTraceback("crash")
	forbidCoreDump() // it would hold private keys, and the names that clients have asked for
}
