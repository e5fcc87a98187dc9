//go:build !unix

package durable

import "os"

// Package dnsenc imports this one, and builds anywhere.

func lock(*os.File) bool { return true }

func remedy(error) string { return "" }
