package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/Microsoft/go-winio"
	"golang.org/x/sys/windows"

	"github.com/sottodns/sotto/internal/sys/acl"
)

// The control socket is a named pipe here. Unlike a Unix socket on Windows, that tells who owns it.
const (
	pipes      = `\\.\pipe\`
	pipePrefix = pipes + "sotto-"
)

// serviceAccounts are SYSTEM, LOCAL SERVICE and NETWORK SERVICE.
var serviceAccounts = []string{"S-1-5-18", "S-1-5-19", "S-1-5-20"}

// DefaultSocket returns where this process would put its control socket.
func DefaultSocket() string { return pipePrefix + acl.User() }

// FindSocket returns the default socket of this user's resolver if one is running, and otherwise
// that of the system's.
func FindSocket() string {
	for _, account := range append([]string{acl.User()}, serviceAccounts...) {
		conn, err := winio.DialPipe(pipePrefix+account, new(time.Second))
		if err == nil {
			conn.Close()
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return pipePrefix + account
		}
	}
	return DefaultSocket()
}

// pipeName lets the path of a file stand for a pipe, so that the same settings serve on every system.
func pipeName(path string) string {
	if strings.HasPrefix(strings.ToLower(path), pipes) {
		return path
	}
	if whole, err := filepath.Abs(path); err == nil {
		path = whole
	}
	return pipePrefix + filepath.ToSlash(path)
}

// ListenControl opens a pipe that only its owner and administrators can use, and only from this host.
func ListenControl(path string, _ bool) (net.Listener, error) {
	const buffer = 64 << 10 // with none, each write would wait for its reader
	l, err := winio.ListenPipe(pipeName(path), &winio.PipeConfig{SecurityDescriptor: acl.Private(), InputBufferSize: buffer, OutputBufferSize: buffer})
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%s is in use by another resolver", path)
	}
	// The pipe's first instance only holds the name. Windows gives it to no client, but Wine would, to wait for ever.
	if first, err := os.OpenFile(pipeName(path), os.O_RDWR, 0); err == nil {
		first.Close()
	}
	return l, err
}

// dialControl checks whose the pipe is, since any user can make one of any name, and commands carry passwords.
func dialControl(ctx context.Context, socket string) (net.Conn, error) {
	conn, err := winio.DialPipeContext(ctx, pipeName(socket))
	if err != nil {
		return nil, err
	}
	owner, err := acl.Owner(windows.Handle(conn.(interface{ Fd() uintptr }).Fd()))
	if err == nil && owner != acl.User() && !slices.Contains(serviceAccounts, owner) {
		err = fmt.Errorf("it belongs to another user, %s", owner)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}
