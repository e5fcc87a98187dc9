package demo

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	webZone = "clinic.example."
	webName = "www.clinic.example"
)

// A website is something to connect to once a name is resolved: one page, by HTTP and by HTTPS.
type website struct {
	httpPort, tlsPort int
	publicKey         []byte // as its certificate has it

	server  *http.Server
	serving sync.WaitGroup
}

// start serves the page. The caller must close the website, after an error too.
func (w *website) start() error {
	w.server = &http.Server{
		Handler:           http.HandlerFunc(func(out http.ResponseWriter, _ *http.Request) { fmt.Fprintln(out, "Hello from the clinic.") }),
		ReadHeaderTimeout: 10 * time.Second,
		ErrorLog:          log.New(io.Discard, "", 0), // a client that refuses the certificate is part of the show
	}
	certificate, err := selfSigned()
	if err != nil {
		return err
	}
	w.publicKey = certificate.Leaf.RawSubjectPublicKeyInfo
	w.httpPort, err = w.serve(nil)
	if err != nil {
		return err
	}
	w.tlsPort, err = w.serve(&tls.Config{Certificates: []tls.Certificate{certificate}})
	return err
}

func (w *website) serve(secured *tls.Config) (port int, _ error) {
	l, err := net.Listen("tcp", anyPort().String())
	if err != nil {
		return 0, err
	}
	if secured != nil {
		l = tls.NewListener(l, secured)
	}
	w.serving.Go(func() { _ = w.server.Serve(l) }) // it ends only by close
	return l.Addr().(*net.TCPAddr).Port, nil
}

func (w *website) close() {
	w.server.Close()
	w.serving.Wait()
}

// records returns the website's part of webZone. The impostor's TLSA record is of some other key.
func (w *website) records() string {
	return fmt.Sprintf(`
www      A 127.0.0.1
impostor A 127.0.0.1
_%[1]d._tcp.www      TLSA 3 1 1 %x
_%[1]d._tcp.impostor TLSA 3 1 1 %[3]x
`, w.tlsPort, sha256.Sum256(w.publicKey), sha256.Sum256(nil))
}

func selfSigned() (tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{DNSNames: []string{webName}, NotBefore: time.Now(), NotAfter: time.Now().AddDate(1, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf}, err
}
