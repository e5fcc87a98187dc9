//go:build !linux

package sockets

import "errors"

func allowAnyAddress(uintptr) error { return errors.New("listen.freebind works only on Linux") }

func (descriptor) divert(string) error { return errors.ErrUnsupported }
