//go:build !unix && !windows

package atomicfile

import "os"

// These stand-ins let package dnsenc, which imports this one, build on any system.

func lock(*os.File) bool { return true }

func copyOwner(*os.File, os.FileInfo) {}

func remedy(error) string { return "" }
