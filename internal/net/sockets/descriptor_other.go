//go:build !linux

package sockets

import "errors"

func (descriptor) freebind() error { return errors.New("listen.freebind works only on Linux") }

func (descriptor) divert(string) error { return errors.ErrUnsupported }
