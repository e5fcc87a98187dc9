package cli

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/sys/handover"
)

func (c *ctl) upgrade() *cobra.Command {
	return simpleCommand(c, "upgrade", "Start the binary again, and hand it the sockets and the cache", admin.Upgrade, func(w io.Writer, u admin.Upgraded) {
		fmt.Fprintf(w, "sotto %s has taken over, as process %d\n", u.Version, u.PID)
	})
}

// upgrade has a new process take over, unless ctx ends first or this one is told to stop.
func (s *service) upgrade(ctx context.Context) (handover.Successor, error) {
	if !s.upgrading.TryLock() {
		return handover.Successor{}, errors.New("another upgrade is under way")
	}
	defer s.upgrading.Unlock()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.running, cancel)()
	s.log.Info("upgrading", zap.String("program", s.program.Path))
	successor, done, err := s.daemon.HandOver(ctx, s.program)
	if err != nil {
		s.log.Error("cannot upgrade, so this process goes on", zap.Error(err))
		return successor, err
	}
	s.notify(fmt.Sprint("MAINPID=", successor.PID))
	s.log.Info("a new process has taken over", zap.Int("pid", successor.PID), zap.String("version", successor.Version))
	s.handedOver <- done
	return successor, nil
}
