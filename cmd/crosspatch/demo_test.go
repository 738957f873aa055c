package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
)

func TestDemoPassesAndStaysWhereItSays(t *testing.T) {
	t.Parallel()
	run := func(ctx context.Context, out io.Writer, args ...string) error {
		root := rootCommand()
		root.SetArgs(args)
		root.SetOut(out)
		return root.ExecuteContext(ctx)
	}
	dir, ended := t.TempDir(), make(chan error, 1)
	ctx, interrupt := context.WithCancel(t.Context())
	narration, out := io.Pipe()
	go func() {
		defer out.Close()
		ended <- run(ctx, out, "demo", "--stay", "--out", dir)
	}()
	var told string
	for lines := bufio.NewScanner(narration); !strings.Contains(told, "Spare user") && lines.Scan(); {
		told += lines.Text() + "\n"
	}
	go func() { _, _ = io.Copy(io.Discard, narration) }()
	defer func() {
		interrupt()
		if err := <-ended; err != nil {
			t.Errorf("%s%v", told, err)
		}
	}()
	curl := regexp.MustCompile(`curl -H 'Authorization: (.*)' (\S+)`).FindStringSubmatch(told)
	spare := regexp.MustCompile(`crosspatch (client .*) '(.*)' (listen)`).FindStringSubmatch(told)
	if curl == nil || spare == nil {
		t.Fatalf("it did not say how to reach it:\n%s", told)
	}

	req, _ := http.NewRequestWithContext(ctx, http.MethodGet, curl[2], nil)
	req.Header.Set("Authorization", curl[1])
	req.Close = true
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	if links, _ := io.ReadAll(res.Body); strings.Count(string(links), `"up"`) != 3 {
		t.Errorf("the curl line gives %s", links)
	}
	if err := run(ctx, io.Discard, append(strings.Fields(spare[1]), spare[2:]...)...); err != nil {
		t.Errorf("the spare user heard no traffic: %v", err)
	}

	recordings, _ := filepath.Glob(filepath.Join(dir, "*.wav"))
	if len(recordings) != 8 {
		t.Errorf("recordings %v, want those of four phones and four talkgroups", recordings)
	}
	for _, path := range recordings {
		data, _ := os.ReadFile(path)
		if sound, _, err := audio.ReadWAV(strings.NewReader(string(data))); err != nil || audio.Level(sound) < -40 {
			t.Errorf("%s is at %.0f dBFS (%v)", path, audio.Level(sound), err)
		}
	}
}
