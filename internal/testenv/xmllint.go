package testenv

import (
	"bytes"
	"os/exec"
	"testing"
)

// ValidateXML fails the test unless the document is valid against the
// standards' schemas. It skips the test where ../shared is absent, so give it a subtest.
func ValidateXML(t testing.TB, document []byte) {
	t.Helper()
	schema := Shared(t, "schemas/all.xsd")
	cmd := exec.Command(Tool(t, "xmllint"), "--nonet", "--noout", "--schema", schema, "-")
	cmd.Stdin = bytes.NewReader(document)
	if report, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("xmllint: %v\n%s\n%s", err, report, document)
	}
}
