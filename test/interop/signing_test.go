//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// newSigningBench returns a bench with zones to sign.
func newSigningBench(t *testing.T) bench {
	b := newBench(t)
	b.check(os.CopyFS(b.dir, os.DirFS("testdata/signing")))
	return b
}

func (b bench) verify(file string) {
	b.Helper()
	b.run("ldns-verify-zone " + file)
	b.run("dnssec-verify -o example " + file)
}

func (b bench) sameDS(ours, theirs string) {
	b.Helper()
	data := func(line string) string {
		_, after, _ := strings.Cut(strings.Join(strings.Fields(strings.ToUpper(b.run(line))), " "), " DS ")
		return after
	}
	if got, want := data(ours), data(theirs); got != want || got == "" {
		b.Errorf("%s gives %q, and %s gives %q", ours, got, theirs, want)
	}
}

func TestSigning(t *testing.T) {
	for name, theirs := range map[string]string{
		"rsasha1": "RSASHA1", "nsec3rsasha1": "RSASHA1-NSEC3-SHA1", "rsasha256": "RSASHA256", "rsasha512": "RSASHA512",
		"ecdsap256sha256": "ECDSAP256SHA256", "ecdsap384sha384": "ECDSAP384SHA384", "ed25519": "ED25519", "ed448": "ED448",
	} {
		t.Run(name+"/our keys", func(t *testing.T) { signWithOurKeys(newSigningBench(t), name) })
		t.Run(name+"/their keys", func(t *testing.T) { signWithTheirKeys(newSigningBench(t), name, theirs) })
	}
	t.Run("damage is noticed", func(t *testing.T) { damageSignedZone(newSigningBench(t)) })
	t.Run("servers load the drafts' records", func(t *testing.T) { loadDraftRecords(newSigningBench(t)) })
}

func signWithOurKeys(b bench, algorithm string) {
	ksk, zsk := b.run("sotto keygen dnssec --ksk example --algorithm "+algorithm), b.run("sotto keygen dnssec example --algorithm "+algorithm)
	sign := "sotto sign --origin example --key " + ksk + " --key " + zsk + " -o ours "
	for _, flags := range []string{"", "--zonemd", "--nsec3 --zonemd", "--opt-out"} {
		if algorithm == "rsasha1" && flags != "" && flags != "--zonemd" {
			continue // which predates NSEC3
		}
		b.run(sign + "example.zone " + flags)
		b.verify("ours")
		if strings.Contains(flags, "zonemd") {
			b.run("ldns-verify-zone -ZZ ours")
		}
	}
	b.run("ldns-signzone -o example -f ldns example.zone " + ksk + " " + zsk)
	b.run("dnssec-signzone -S -o example -f bind example.zone")
	for _, file := range []string{"ldns", "bind"} {
		b.verify(file)
		b.run(sign + file)
		b.verify("ours")
	}
	b.sameDS("sotto ds "+ksk, "dnssec-dsfromkey -2 "+ksk)
	b.sameDS("sotto ds --digest sha384 "+ksk, "ldns-key2ds -n -4 "+ksk+".key")
}

func signWithTheirKeys(b bench, name, ldnsName string) {
	ksk, zsk := b.run("dnssec-keygen -q -f KSK -a "+name+" example"), b.run("ldns-keygen -a "+ldnsName+" example")
	b.run("sotto sign --origin example --key " + ksk + " --key " + zsk + " -o ours example.zone")
	b.verify("ours")
}

func damageSignedZone(b bench) {
	key := b.run("sotto keygen dnssec --ksk example")
	signed := b.run("sotto sign --origin example --zonemd --key "+key+" -o - example.zone") + "\n"
	for _, tc := range []struct{ address, check string }{
		{"192.0.2.80", "dnssec-verify -z -o example changed"},
		{"192.0.2.80", "ldns-verify-zone changed"},
		{"192.0.2.53", "ldns-verify-zone -ZZ changed"}, // glue, which only the digest covers
	} {
		for address, good := range map[string]bool{tc.address: true, "192.0.2.66": false} {
			if err := os.WriteFile(filepath.Join(b.dir, "changed"), []byte(strings.Replace(signed, tc.address, address, 1)), 0o600); err != nil {
				b.Fatal(err)
			}
			if out, err := b.try(tc.check); (err == nil) != good {
				b.Errorf("%s, with %s for %s: %v\n%s", tc.check, address, tc.address, err, out)
			}
		}
	}
}

func loadDraftRecords(b bench) {
	key := b.run("sotto keygen dnssec --ksk --algorithm ed25519 --private-id alg.example. example")
	b.run("sotto sign --origin example --key " + key + " -o ours drafts.zone")
	for _, load := range []string{"named-checkzone -i local -D example ours", "nsd-checkzone -p example ours", "ldns-read-zone ours"} {
		if out := b.run(load); !strings.Contains(out, "TYPE65358") || strings.Contains(out, "TYPE61440") {
			b.Errorf("%s lost the NSK, or found the covert record:\n%s", load, out)
		}
	}
}
