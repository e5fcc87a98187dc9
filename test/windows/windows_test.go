//go:build windows

// Package windows_test runs sotto's commands as processes on Windows, or under Wine (.ci/wine).
package windows_test

import (
	"bufio"
	"encoding/json"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sys/windows"

	"github.com/sottodns/sotto/internal/cli"
)

const processWait = time.Minute

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"sotto": func() { os.Exit(cli.Main()) }})
}

// In a script, "start auth" and "start serve" run those commands with auth.yaml and serve.yaml, and put their
// ports in $auth and $serve. "stop" and "crash" end them. "keep VAR" puts the last output in a variable.
func TestScript(t *testing.T) {
	// A process needs a console to be sent Ctrl+Break. This fails if there is one already.
	_, _, _ = windows.NewLazySystemDLL("kernel32.dll").NewProc("AllocConsole").Call()
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Values["servers"] = map[string]*exec.Cmd{}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"start": start, "stop": stop, "crash": crash, "keep": keep},
	})
}

func servers(ts *testscript.TestScript) map[string]*exec.Cmd {
	return ts.Value("servers").(map[string]*exec.Cmd)
}

func start(ts *testscript.TestScript, _ bool, args []string) {
	name := args[0]
	cmd := exec.Command("sotto", name, "-c", name+".yaml")
	cmd.Dir, cmd.Env = ts.MkAbs("."), append(os.Environ(), "SOTTO_SET="+ts.Getenv("SOTTO_SET"))
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NEW_PROCESS_GROUP}
	log, err := cmd.StderrPipe()
	ts.Check(err)
	ts.Check(cmd.Start())
	servers(ts)[name] = cmd
	ts.Defer(func() { kill(cmd) })
	defer time.AfterFunc(processWait, func() { _ = cmd.Process.Kill() }).Stop()
	for lines := bufio.NewScanner(log); lines.Scan(); {
		ts.Logf("%s", lines.Text())
		var entry struct{ Kind, Address string }
		ts.Check(json.Unmarshal(lines.Bytes(), &entry))
		if entry.Kind == "dns" {
			ts.Setenv(name, strconv.Itoa(int(netip.MustParseAddrPort(entry.Address).Port())))
		}
		if entry.Kind == "control" || entry.Kind == "dns" && name == "auth" {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return
		}
	}
	ts.Fatalf("sotto %s has not started", name)
}

// stop presses Ctrl+Break, which a Go program cannot tell from Ctrl+C, and which reaches only the one process.
func stop(ts *testscript.TestScript, _ bool, args []string) {
	cmd := servers(ts)[args[0]]
	ts.Check(windows.GenerateConsoleCtrlEvent(windows.CTRL_BREAK_EVENT, uint32(cmd.Process.Pid)))
	defer time.AfterFunc(processWait, func() { _ = cmd.Process.Kill() }).Stop()
	ts.Check(cmd.Wait())
}

func crash(ts *testscript.TestScript, _ bool, args []string) { kill(servers(ts)[args[0]]) }

func kill(cmd *exec.Cmd) {
	_ = cmd.Process.Kill() // it may have ended
	_ = cmd.Wait()
}

func keep(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
}
