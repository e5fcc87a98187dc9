// Package acl stands in for file modes and user IDs on Windows, where access lists say who may use a file or a pipe.
package acl

import (
	"sync"

	"golang.org/x/sys/windows"
)

// User returns the SID of this process's user.
var User = sync.OnceValue(func() string {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		panic(err) // a process may always read its own token
	}
	return user.User.Sid.String()
})

// Private returns, in SDDL, a security descriptor that admits only this user, the system and administrators.
// It takes nothing from the folder above, and a folder passes it on to what is made in it.
func Private() string {
	return "O:" + User() + "D:P(A;OICI;FA;;;" + User() + ")(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)"
}

// Owner returns the SID of the owner of a file or pipe.
func Owner(h windows.Handle) (string, error) {
	descriptor, err := windows.GetSecurityInfo(h, windows.SE_KERNEL_OBJECT, windows.OWNER_SECURITY_INFORMATION)
	if err != nil {
		return "", err
	}
	owner, _, err := descriptor.Owner()
	if err != nil {
		return "", err
	}
	return owner.String(), nil
}
