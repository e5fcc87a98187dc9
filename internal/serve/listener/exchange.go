package listener

import (
	"bytes"
	"context"
)

// Exchange gives a handler a request that has come by no socket, and survives its panics as a [Listener] does.
// If the reply takes waiting, it returns finish instead, which must be called exactly once.
func Exchange(h Handler, req *Request, warn func(error)) (reply []byte, finish func(context.Context) []byte) {
	l := &Listener{handler: h, cfg: Config{Warn: warn}}
	reply, later := l.quick(req, nil)
	if !later {
		return reply, nil
	}
	req.Wire = bytes.Clone(req.Wire) // finish may outlast the caller's buffer
	return nil, func(ctx context.Context) (reply []byte) {
		l.serving = ctx
		l.serve(req, func(sent []byte) error {
			reply = bytes.Clone(sent)
			return nil
		})
		return reply
	}
}
