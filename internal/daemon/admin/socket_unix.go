//go:build unix

package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

const socketName = "control.sock"

// runtimeFolders returns where a control socket goes by default: in the user's runtime folder, which
// is "" if there is none, in the system's, or failing both among the temporary files.
func runtimeFolders() (user, system, temporary string) {
	if base := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(base) && ownedByUser(base) {
		user = filepath.Join(base, "sotto")
	}
	system = "/var/run/sotto"
	if runtime.GOOS == "linux" {
		system = "/run/sotto"
	}
	return user, system, filepath.Join(os.TempDir(), fmt.Sprint("sotto-", os.Geteuid()))
}

// DefaultSocket returns where this process would put its control socket.
func DefaultSocket() string {
	folder, system, temporary := runtimeFolders()
	switch {
	case folder != "":
	case os.Geteuid() == 0 || ownedByUser(system):
		folder = system
	default:
		folder = temporary
	}
	return filepath.Join(folder, socketName)
}

// FindSocket returns the default socket of this user's resolver if one is running, and otherwise
// that of the system's.
func FindSocket() string {
	user, system, temporary := runtimeFolders()
	for _, folder := range [...]string{user, temporary} {
		if path := filepath.Join(folder, socketName); ownedByUser(folder) && tryConnect(path) == nil {
			return path
		}
	}
	return filepath.Join(system, socketName)
}

// ownedByUser reports whether a file belongs to this user. A link is not followed.
func ownedByUser(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid()
}

func dialControl(ctx context.Context, socket string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "unix", socket)
}

func tryConnect(socket string) error {
	conn, err := dialControl(context.Background(), socket)
	if err != nil {
		return err
	}
	return conn.Close()
}

// ListenControl opens a socket that only its owner can use, in place of any that a crash has left.
// With ownFolder set, the folder is sotto's alone and is closed to others too. Otherwise that is so
// only if it has to be made.
func ListenControl(path string, ownFolder bool) (net.Listener, error) {
	if most := len(syscall.RawSockaddrUnix{}.Path) - 1; len(path) > most {
		return nil, fmt.Errorf("%s is too long for a socket, whose path has %d bytes at most", path, most)
	}
	if err := prepareFolder(filepath.Dir(path), ownFolder); err != nil {
		return nil, err
	}
	if err := removeStale(path); err != nil {
		return nil, err
	}
	// On Linux the file takes the socket's mode, so it is not open to others even for a moment.
	config := net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) error {
		return socket.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), 0o600) })
	}}
	l, err := config.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func prepareFolder(folder string, own bool) error {
	if err := os.MkdirAll(folder, 0o700); err != nil || !own {
		return err
	}
	if !ownedByUser(folder) {
		return fmt.Errorf("%s belongs to another user", folder)
	}
	return os.Chmod(folder, 0o700)
}

func removeStale(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists, and is not a socket", path)
	case !errors.Is(tryConnect(path), syscall.ECONNREFUSED):
		return fmt.Errorf("%s is in use by another resolver", path)
	}
	return os.Remove(path)
}
