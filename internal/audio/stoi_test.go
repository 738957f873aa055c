package audio_test

import (
	"encoding/csv"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
)

func openVector(t *testing.T, name string) *os.File {
	t.Helper()
	f, err := os.Open(testenv.Shared(t, "vectors/imbe/"+name))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	return f
}

func TestSTOIAgreesWithAnIndependentImplementation(t *testing.T) {
	table := csv.NewReader(openVector(t, "scores.tsv"))
	table.Comma = '\t'
	rows, err := table.ReadAll()
	if err != nil || len(rows) < 2 {
		t.Fatalf("scores.tsv: %d rows, %v", len(rows), err)
	}
	read := func(name string) []int16 {
		samples, _, err := audio.ReadWAV(openVector(t, name+".wav"))
		if err != nil {
			t.Fatal(err)
		}
		return samples
	}
	for _, row := range rows[1:] {
		for _, decoder := range []string{"fixed", "dvm"} {
			want, err := strconv.ParseFloat(row[slices.Index(rows[0], "stoi_"+decoder)], 64)
			if err != nil {
				t.Fatal(err)
			}
			got := audio.STOI(read(row[0]+".clean"), read(row[0]+"."+decoder), 8000)
			t.Logf("%s.%s: %.4f against %.4f", row[0], decoder, got, want)
			if !(math.Abs(got-want) <= 0.003) {
				t.Errorf("%s.%s scores %.4f, want %.4f", row[0], decoder, got, want)
			}
		}
	}
}

func TestSTOI(t *testing.T) {
	clean := speech.Engine.Samples()
	random := rand.New(rand.NewPCG(1, 2))
	quiet, noise := make([]int16, len(clean)), make([]int16, len(clean))
	for i, s := range clean {
		quiet[i], noise[i] = s/8, audio.Sample(3000*random.NormFloat64())
	}
	for _, c := range []struct {
		name         string
		clean, heard []int16
		low, high    float64
	}{
		{"identical", clean, clean, 0.999, 1.001},
		{"quieter", clean, quiet, 0.99, 1.001},
		{"late", clean, slices.Concat(make([]int16, 12345), clean), 0.99, 1.001},
		{"early", slices.Concat(make([]int16, 4321), clean), clean, 0.99, 1.001},
		{"among other speech", clean, slices.Concat(speech.Medic.Samples(), clean, speech.Trooper.Samples()), 0.99, 1.001},
		{"half lost", clean, clean[:len(clean)/2], 0.3, 0.65},
		{"other speech", clean, speech.Medic.Samples(), 0, 0.5},
		{"noise", clean, noise, 0, 0.55},
		{"silence", clean, make([]int16, len(clean)), 0, 0},
		{"nothing heard", clean, nil, 0, 0},
		{"nothing said", nil, clean, 0, 0},
		{"silence said", make([]int16, len(clean)), clean, 0, 0},
		{"too short", clean[:4000], clean[:4000], 0, 0},
	} {
		if got := audio.STOI(c.clean, c.heard, speech.Rate); !(got >= c.low && got <= c.high) {
			t.Errorf("%s: %.4f, want %v to %v", c.name, got, c.low, c.high)
		}
	}
}
