package cli

import (
	"context"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"
)

const maxNetworkResolvers = 4

// findNetworkResolvers finds the resolvers that the network has offered this host. Once sotto is the
// system's resolver, /etc/resolv.conf names only sotto, so it is the last place to look.
func findNetworkResolvers(ctx context.Context) []netip.Addr {
	if runtime.GOOS == "windows" {
		return nil // it has none of those places, and any user could make them
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	// A program or a file that this host lacks names no resolver.
	run := func(program string, args ...string) string {
		out, _ := exec.CommandContext(ctx, program, args...).Output()
		return string(out)
	}
	read := func(path string) string {
		text, _ := os.ReadFile(path)
		return string(text)
	}
	return networkResolvers(run, read)
}

func networkResolvers(run func(program string, args ...string) string, read func(path string) string) []netip.Addr {
	for _, source := range []func() string{
		func() string {
			return run("nmcli", "--escape", "no", "--get-values", "IP4.DNS,IP6.DNS", "device", "show")
		},
		func() string { return nameservers(read("/run/systemd/resolve/resolv.conf")) },
		func() string { // macOS
			device := wordsAfter("interface:", run("route", "-n", "get", "default"))
			return run("ipconfig", "getoption", strings.TrimSpace(device), "domain_name_server")
		},
		func() string { return nameservers(read("/etc/resolv.conf")) },
	} {
		if addrs := remoteAddresses(source()); len(addrs) > 0 {
			return addrs
		}
	}
	return nil
}

func nameservers(resolvConf string) string { return wordsAfter("nameserver", resolvConf) }

// wordsAfter returns the second word of each line that begins with key.
func wordsAfter(key, text string) string {
	var found []string
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == key {
			found = append(found, words[1])
		}
	}
	return strings.Join(found, " ")
}

// remoteAddresses picks from a text the addresses that could be of another host.
func remoteAddresses(text string) (addrs []netip.Addr) {
	for word := range strings.FieldsSeq(text) {
		addr, err := netip.ParseAddr(word)
		remote := addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() && (addr.Is4() || addr.Zone() != "")
		if err == nil && remote && !slices.Contains(addrs, addr) && len(addrs) < maxNetworkResolvers {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
