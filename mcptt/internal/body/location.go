package body

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// LocationInfo is a parsed location-info document (Annex F.3). One field is set.
type LocationInfo struct {
	Configuration *LocationConfiguration
	Request       *LocationRequest
	Report        *LocationReport
}

// LocationConfiguration tells a client when to report its coordinates.
type LocationConfiguration struct {
	MinimumInterval time.Duration // between reports, in whole seconds and at least one
	Period          time.Duration // zero for no periodic reports
	PeriodTrigger   string        // names the periodic trigger in reports; "periodic" when empty
}

// LocationRequest asks a client for one report.
type LocationRequest struct{ ID string }

// LocationReport is a client's position.
type LocationReport struct {
	RequestID string // of the request that it answers
	Triggers  []string
	Emergency bool
	Point     *mc.Location // nil when the client has no fix, or gives only its cell
}

func newLocationDocument() *writer {
	return newDocument("location-info", "urn:3gpp:ns:mcpttLocationInfo:1.0")
}

func seconds(d time.Duration) string { return decimal(max(d/time.Second, 1)) }

// Part writes the document.
func (c LocationConfiguration) Part() Part {
	w := newLocationDocument()
	w.start("Configuration", "ConfigScope", "Full")
	for _, name := range []string{"NonEmergencyLocationInformation", "EmergencyLocationInformation"} {
		w.start(name)
		w.empty("GeographicalCoordinate")
		w.leaf("minimumIntervalLength", seconds(c.MinimumInterval))
		w.end()
	}
	w.start("TriggeringCriteria")
	if c.Period > 0 {
		if c.PeriodTrigger == "" {
			c.PeriodTrigger = "periodic"
		}
		w.leaf("PeriodicReport", seconds(c.Period), "TriggerId", c.PeriodTrigger)
	}
	w.empty("GeographicalAreaChange") // the schema requires it
	return w.part(TypeLocation)
}

// Part writes the document.
func (q LocationRequest) Part() Part {
	w := newLocationDocument()
	w.empty("Request", "RequestId", q.ID)
	return w.part(TypeLocation)
}

// Part writes the document.
func (p LocationReport) Part() Part {
	kind := "NonEmergency"
	if p.Emergency {
		kind = "Emergency"
	}
	w := newLocationDocument()
	w.start("Report", "ReportID", p.RequestID, "ReportType", kind)
	for _, trigger := range p.Triggers {
		w.leaf("TriggerId", trigger)
	}
	w.start("CurrentLocation")
	if p.Point != nil {
		latitude, longitude := p.Point.Coded()
		w.start("CurrentCoordinate")
		w.wrapped("longitude", "threebytes", decimal(longitude), "type", "Normal")
		w.wrapped("latitude", "threebytes", decimal(latitude), "type", "Normal")
	}
	return w.part(TypeLocation)
}

// ParseLocation reads a location-info document.
func ParseLocation(data []byte) (LocationInfo, error) {
	return parse(data, "location-info", func(r *reader, root *element) LocationInfo {
		if e := root.child("Report"); e != nil {
			return LocationInfo{Report: r.locationReport(e)}
		}
		if e := root.child("Request"); e != nil {
			return LocationInfo{Request: &LocationRequest{ID: e.attr("RequestId").text()}}
		}
		e := root.child("Configuration")
		if e == nil {
			r.fail("it has no Configuration, Request or Report")
		}
		periodic := e.child("TriggeringCriteria", "PeriodicReport")
		return LocationInfo{Configuration: &LocationConfiguration{
			MinimumInterval: time.Duration(r.number(e.find("minimumIntervalLength"), 32)) * time.Second,
			Period:          time.Duration(r.number(periodic, 32)) * time.Second,
			PeriodTrigger:   periodic.attr("TriggerId").text(),
		}}
	})
}

func (r *reader) locationReport(e *element) *LocationReport {
	report := &LocationReport{RequestID: e.attr("ReportID").text(), Emergency: e.attr("ReportType").text() == "Emergency"}
	for _, trigger := range e.all("TriggerId") {
		report.Triggers = append(report.Triggers, trigger.text())
	}
	latitude, longitude := e.find("CurrentCoordinate").child("latitude"), e.find("CurrentCoordinate").child("longitude")
	if latitude.text() != "" || longitude.text() != "" {
		report.Point = new(mc.DecodeLocation(
			uint32(r.number(r.need(latitude, "latitude"), 24)),
			uint32(r.number(r.need(longitude, "longitude"), 24))))
	}
	return report
}
