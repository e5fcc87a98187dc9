package cli

import (
	"os"

	"golang.org/x/sys/windows"
)

// notifyOfUpgrades has no signal to wait for.
func notifyOfUpgrades(chan<- os.Signal) {}

// forbidCoreDump has nothing to do, since Go's runtime turns off Windows Error Reporting.
func forbidCoreDump() {}

// showsColour reports whether a terminal understands escape sequences.
func showsColour(terminal *os.File) bool {
	var mode uint32
	return windows.GetConsoleMode(windows.Handle(terminal.Fd()), &mode) == nil && mode&windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING != 0
}
