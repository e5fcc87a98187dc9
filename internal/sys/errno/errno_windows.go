package errno

import (
	"cmp"
	"errors"
	"net" //nolint:depguard // only for its type of error
	"strings"
	"syscall"

	"golang.org/x/sys/windows"
)

var posixNames = map[syscall.Errno]syscall.Errno{
	windows.WSAEACCES:          syscall.EACCES,
	windows.WSAEADDRINUSE:      syscall.EADDRINUSE,
	windows.WSAEADDRNOTAVAIL:   syscall.EADDRNOTAVAIL,
	windows.WSAEAFNOSUPPORT:    syscall.EAFNOSUPPORT,
	windows.WSAECONNREFUSED:    syscall.ECONNREFUSED,
	windows.WSAEMFILE:          syscall.EMFILE,
	windows.WSAEMSGSIZE:        syscall.EMSGSIZE,
	windows.WSAENETDOWN:        syscall.ENETDOWN,
	windows.WSAENETUNREACH:     syscall.ENETUNREACH,
	windows.WSAENOBUFS:         syscall.ENOBUFS,
	windows.WSAEPROTONOSUPPORT: syscall.EPROTONOSUPPORT,
}

func posixName(number syscall.Errno, err error) syscall.Errno {
	if op, ok := errors.AsType[*net.OpError](err); ok && number == windows.WSAECONNRESET && strings.HasPrefix(op.Net, "udp") {
		return syscall.ECONNREFUSED // the port is closed
	}
	return cmp.Or(posixNames[number], number)
}
