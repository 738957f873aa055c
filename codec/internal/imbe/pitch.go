package imbe

import (
	"github.com/crosspatch-iwf/crosspatch/internal/audio/fft"
)

// period is a candidate pitch period, in half samples (equation 11).
type period int

const (
	minPeriod period = 2 * 21
	maxPeriod period = 2 * 122
)

// neighbours returns the periods that may follow p in the next frame (equation 10).
func (p period) neighbours() (low, high period) {
	return max((4*p+4)/5, minPeriod), min(6*p/5, maxPeriod)
}

// pitchErrors is E(P) for one frame: near 0 where P fits, near 1 where it does not.
type pitchErrors [maxPeriod + 1]float64

const correlationSize = 512 // room for the window and its longest lag

var (
	correlationDFT = fft.New(correlationSize)
	// pitchWindowMoment is the sum of wI to the fourth power.
	pitchWindowMoment = func() (total float64) {
		for _, w := range pitchWindow {
			total += w * w * w * w
		}
		return total
	}()
)

// measure evaluates equation 5 on the low-passed speech under the pitch window.
func (e *pitchErrors) measure(speech []float64) {
	var r [correlationSize]float64
	var power float64
	for j, w := range pitchWindow {
		r[j] = speech[j] * w * w
		power += speech[j] * r[j]
	}
	if power < 1e-3 { // digital silence has no pitch
		e.clear()
		return
	}
	var bins [correlationSize/2 + 1]complex128
	correlationDFT.Forward(bins[:], r[:])
	for i, bin := range &bins {
		bins[i] = complex(fft.Power(bin), 0)
	}
	correlationDFT.Inverse(r[:], bins[:])

	for p := minPeriod; p <= maxPeriod; p++ {
		periodic := r[0]
		for lag := p; lag <= 2*pitchReach; lag += p {
			periodic += r[lag/2] + r[(lag+1)/2] // both signs of the lag, by equation 8
		}
		samples := float64(p) / 2
		e[p] = max((power-samples*periodic)/(power*(1-samples*pitchWindowMoment)), 0)
	}
}

func (e *pitchErrors) clear() {
	for p := range e {
		e[p] = 1
	}
}

// best returns the period with the least error from low to high.
func (e *pitchErrors) best(low, high period) period {
	best, least := low, e[low]
	for i, v := range e[low : high+1] {
		if v < least {
			best, least = low+period(i), v
		}
	}
	return best
}

// followedBy returns e plus, for each period, the least error of next that it can reach.
func (e *pitchErrors) followedBy(next *pitchErrors) (total pitchErrors) {
	var best, searched period
	for p := minPeriod; p <= maxPeriod; p++ {
		// The range only slides upwards, so its best stands until it drops out.
		low, high := p.neighbours()
		if best < low {
			best = next.best(low, high)
		} else if entering := next.best(searched, high); next[entering] < next[best] {
			best = entering
		}
		total[p], searched = e[p]+next[best], high
	}
	return total
}

// pitchTracker makes the initial pitch estimate (§5.1.1 to §5.1.4).
type pitchTracker struct {
	errors   [3]pitchErrors // the current frame and the two after it
	previous period
	past     [2]float64 // the errors of the last two estimates
}

func (t *pitchTracker) reset() {
	*t = pitchTracker{previous: 2 * 100}
	for i := range t.errors {
		t.errors[i].clear()
	}
}

// track takes the newest frame of low-passed speech, and returns the period of
// the frame two before it with its error.
func (t *pitchTracker) track(speech []float64) (period, float64) {
	copy(t.errors[:], t.errors[1:])
	t.errors[2].measure(speech)

	current := &t.errors[0]
	estimate := current.best(t.previous.neighbours())
	if backward := current[estimate] + t.past[0] + t.past[1]; backward > 0.48 { // equations 21 to 23
		if p, forward := t.lookAhead(); forward < backward {
			estimate = p
		}
	}
	t.previous, t.past = estimate, [2]float64{current[estimate], t.past[0]}
	return estimate, current[estimate]
}

// lookAhead returns the period that begins the best track, and that track's error (§5.1.4).
func (t *pitchTracker) lookAhead() (period, float64) {
	future := t.errors[1].followedBy(&t.errors[2])
	total := t.errors[0].followedBy(&future)
	best := total.best(minPeriod, maxPeriod)
	// Any multiple of the true period fits too, so prefer a fraction that fits
	// nearly as well (equations 18 to 20).
	for n := best / minPeriod; n > 1; n-- {
		p := (best + n/2) / n
		e := total[p]
		if e <= 0.85 && e <= 1.7*total[best] || e <= 0.4 && e <= 3.5*total[best] || e <= 0.05 {
			return p, e
		}
	}
	return best, total[best]
}
