package body

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

type document interface{ Part() Part }

type parser func([]byte) (document, error)

func parserOf[T document](parse func([]byte) (T, error)) parser {
	return func(data []byte) (document, error) { return parse(data) }
}

type userList []mc.UserID

func (l userList) Part() Part { return ResourceList(l...) }

func parseUserList(data []byte) (document, error) {
	users, err := ParseResourceList[mc.UserID](data)
	return userList(users), err
}

func parseLocation(data []byte) (document, error) {
	switch l, err := ParseLocation(data); {
	case err != nil:
		return nil, err
	case l.Report != nil:
		return *l.Report, nil
	case l.Request != nil:
		return *l.Request, nil
	default:
		return *l.Configuration, nil
	}
}

var noon = time.Date(2030, 1, 2, 12, 0, 0, 0, time.UTC)

// documents pairs values with XML laid out from the schemas and clauses. Line ends do not count.
var documents = []struct {
	name   string
	parse  parser
	schema bool
	value  document
	xml    string
}{
	{"info", parserOf(ParseInfo), true, Info{
		AccessToken: "t<1>", Session: Chat, RequestURI: "sip:r&d@x", CallingUser: "sip:a@x", CalledParty: "sip:b@x", CallingGroup: "sip:g@x",
		Required: True, Emergency: True, Alert: False, ImminentPeril: False, Broadcast: True, Organisation: "Fire & \"Rescue\"", FloorState: FloorTaken,
		AssociatedGroup: "sip:h@x", OriginatedBy: "sip:c@x", Client: "urn:uuid:1", AlertReceived: True,
		Alias: "sip:ic@x", EmergencyReceived: True, RequestType: AliasBinding, Binding: True, BindingAlias: "sip:on@x", UnbindingAlias: "sip:off@x",
	}, `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
<mcptt-access-token type="Normal"><mcpttString>t&lt;1&gt;</mcpttString></mcptt-access-token><session-type>chat</session-type>
<mcptt-request-uri type="Normal"><mcpttURI>sip:r&amp;d@x</mcpttURI></mcptt-request-uri>
<mcptt-calling-user-id type="Normal"><mcpttURI>sip:a@x</mcpttURI></mcptt-calling-user-id>
<mcptt-called-party-id type="Normal"><mcpttURI>sip:b@x</mcpttURI></mcptt-called-party-id>
<mcptt-calling-group-id type="Normal"><mcpttURI>sip:g@x</mcpttURI></mcptt-calling-group-id>
<required type="Normal"><mcpttBoolean>true</mcpttBoolean></required>
<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>
<alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>
<imminentperil-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></imminentperil-ind>
<broadcast-ind>true</broadcast-ind><mc-org>Fire &amp; &#34;Rescue&#34;</mc-org><floor-state>floor-taken</floor-state>
<associated-group-id type="Normal"><mcpttURI>sip:h@x</mcpttURI></associated-group-id>
<originated-by type="Normal"><mcpttURI>sip:c@x</mcpttURI></originated-by>
<mcptt-client-id type="Normal"><mcpttString>urn:uuid:1</mcpttString></mcptt-client-id>
<alert-ind-rcvd type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind-rcvd>
<anyExt><request-type>fa-group-binding-req</request-type>
<functional-alias-URI type="Normal"><mcpttURI>sip:ic@x</mcpttURI></functional-alias-URI>
<emergency-ind-rcvd type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind-rcvd>
<binding-ind>true</binding-ind><binding-fa-uri>sip:on@x</binding-fa-uri><unbinding-fa-uri>sip:off@x</unbinding-fa-uri>
</anyExt></mcptt-Params></mcpttinfo>`},
	{"empty info", parserOf(ParseInfo), true, Info{}, `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params></mcptt-Params></mcpttinfo>`},
	{"regroup", parserOf(ParseRegroup), false,
		Regroup{Action: Create, ID: "sip:t@x", Preconfigured: "sip:p@x", Groups: []mc.GroupID{"sip:g@x", "sip:h@y"}, Users: []mc.UserID{"sip:a@x"}},
		`<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>
<preconfig-group-id><preconfigured-group>sip:p@x</preconfigured-group></preconfig-group-id>
<mcptt-regroup-uri><mcptt-regroup-uri>sip:t@x</mcptt-regroup-uri></mcptt-regroup-uri>
<groups-for-regroup><group>sip:g@x</group><group>sip:h@y</group></groups-for-regroup>
<users-for-regroup><user>sip:a@x</user></users-for-regroup>
<regroup-action>create</regroup-action></mcpttregroup-Params></mcpttregroup>`},
	// The PIDF schema refuses URIs as tuple IDs, so the examples that it checks have plain ones.
	{"user presence", parserOf(ParseUserPresence), true,
		UserPresence{User: "sip:a@x", PID: "p1", Clients: []ClientGroups{{"c1", []Affiliation{{Group: "sip:g@x"}, {"sip:h@x", Affiliated, noon}}}}},
		`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:a@x"><tuple id="c1"><status>
<mcpttPI10:affiliation group="sip:g@x"/><mcpttPI10:affiliation group="sip:h@x" status="affiliated" expires="2030-01-02T12:00:00Z"/>
</status></tuple><mcpttPI10:p-id>p1</mcpttPI10:p-id></presence>`},
	{"group presence", parserOf(ParseGroupPresence), false,
		GroupPresence{Group: "sip:g@x", Users: []UserClients{{"sip:a@x", []AffiliatedClient{{"urn:uuid:1", noon}}}}},
		`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:g@x"><tuple id="sip:a@x"><status>
<mcpttPI10:affiliation client="urn:uuid:1" expires="2030-01-02T12:00:00Z"/></status></tuple></presence>`},
	{"alias presence", parserOf(ParseAliasPresence), true,
		AliasPresence{User: "sip:a@x", Client: "c1", TakeOver: true, PID: "p2", Aliases: []Alias{{ID: "sip:ic@x", Status: Activated}}},
		`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPIFA10="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="sip:a@x"><tuple id="c1"><status>
<mcpttPIFA10:functionalAlias functionalAliasID="sip:ic@x" status="activated"/><mcpttPIFA10:take-over>true</mcpttPIFA10:take-over>
</status></tuple><mcpttPIFA10:p-id-fa>p2</mcpttPIFA10:p-id-fa></presence>`},
	{"filter", parserOf(ParseFilter), false, Filter{Tuple: "urn:uuid:1"},
		`<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings><ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/></ns-bindings>
<filter id="tuple"><what><include>//pidf:presence/pidf:tuple[@id=&#34;urn:uuid:1&#34;]</include></what></filter></filter-set>`},
	{"settings", parserOf(ParseSettings), false, Settings{Client: "urn:uuid:1", AnswerMode: Manual, ProfileIndex: "0"},
		`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings" xmlns:mcs10Set="urn:3gpp:mcsSettings:1.0"><entity id="urn:uuid:1">
<am-settings><answer-mode>manual</answer-mode></am-settings>
<mcs10Set:selected-user-profile-index><mcs10Set:user-profile-index>0</mcs10Set:user-profile-index></mcs10Set:selected-user-profile-index>
</entity></poc-settings>`},
	{"command", parserOf(ParseAffiliationCommand), false, AffiliationCommand{Affiliate: []mc.GroupID{"sip:g@x"}, Deaffiliate: []mc.GroupID{"sip:h@x"}},
		`<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><affiliate><group>sip:g@x</group></affiliate>
<de-affiliate><group>sip:h@x</group></de-affiliate></command-list>`},
	{"resource list", parseUserList, true, userList{"sip:o'neil@x"},
		`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:o&#39;neil@x"/></list></resource-lists>`},
	{"conference", parserOf(ParseConference), true, Conference{Group: "sip:g@x", Version: 3, Participants: []Participant{{"sip:a@x", Connected, "sip:ic@x"}}},
		`<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" xmlns:mcpttConf="urn:3gpp:ns:mcpttConfInfo:1.0" entity="sip:g@x" state="full" version="3">
<users state="full"><user entity="sip:a@x"><endpoint entity="sip:a@x"><status>connected</status>
<mcpttConf:functional-alias>sip:ic@x</mcpttConf:functional-alias></endpoint></user></users></conference-info>`},
	{"location configuration", parseLocation, true, LocationConfiguration{MinimumInterval: 5 * time.Second, Period: time.Minute, PeriodTrigger: "t"},
		`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Configuration ConfigScope="Full">
<NonEmergencyLocationInformation><GeographicalCoordinate/><minimumIntervalLength>5</minimumIntervalLength></NonEmergencyLocationInformation>
<EmergencyLocationInformation><GeographicalCoordinate/><minimumIntervalLength>5</minimumIntervalLength></EmergencyLocationInformation>
<TriggeringCriteria><PeriodicReport TriggerId="t">60</PeriodicReport><GeographicalAreaChange/></TriggeringCriteria></Configuration></location-info>`},
	{"location request", parseLocation, true, LocationRequest{ID: "r"},
		`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Request RequestId="r"/></location-info>`},
	{"location report", parseLocation, true, LocationReport{RequestID: "r", Triggers: []string{"t"}, Emergency: true, Point: &mc.Location{Latitude: 45, Longitude: -90}},
		`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportID="r" ReportType="Emergency"><TriggerId>t</TriggerId>
<CurrentLocation><CurrentCoordinate><longitude type="Normal"><threebytes>12582912</threebytes></longitude>
<latitude type="Normal"><threebytes>4194304</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`},
	{"report without a fix", parseLocation, true, LocationReport{},
		`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency"><CurrentLocation></CurrentLocation></Report></location-info>`},
	{"floor request", parserOf(ParseFloorRequest), false,
		FloorRequest{SSRC: 4e9, Priority: 7, User: "sip:a@x", Indicator: floor.Normal, Track: floor.TrackInfo{Queueing: true, ParticipantType: "unknown", References: []uint32{1, 2}}},
		`<mcptt-floor-request xmlns="urn:3gpp:ns:mcpttFloorRequest:1.0"><floor-type>general</floor-type><ssrc>4000000000</ssrc>
<floor-priority>7</floor-priority><user-id>sip:a@x</user-id><track-info><queueing-capability>1</queueing-capability>
<participant-type>unknown</participant-type><floor-participant-reference>1</floor-participant-reference>
<floor-participant-reference>2</floor-participant-reference></track-info><floor-indicator>32768</floor-indicator></mcptt-floor-request>`},
	{"xcap-diff", parserOf(ParseXCAPDiff), true, XCAPDiff{Root: "https://x/", Documents: []DocumentChange{{"a/b.xml", "1", "2"}}},
		`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://x/"><document sel="a/b.xml" new-etag="2" previous-etag="1"/></xcap-diff>`},
}

func TestDocuments(t *testing.T) {
	for _, d := range documents {
		t.Run(d.name, func(t *testing.T) {
			got, err := d.parse([]byte(d.xml))
			if diff := cmp.Diff(d.value, got); err != nil || diff != "" {
				t.Error(err, diff)
			}
			written := d.value.Part().Data
			want := `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" + strings.ReplaceAll(d.xml, "\n", "")
			if diff := cmp.Diff(want, string(written)); diff != "" {
				t.Error(diff)
			}
			if isAlias := IsAliasPresence(written); isAlias != (d.name == "alias presence") {
				t.Errorf("IsAliasPresence is %v", isAlias)
			}
			if d.schema {
				t.Run("schema", func(t *testing.T) { testenv.ValidateXML(t, written) })
			}
		})
	}
}

func TestInfoIsReadLeniently(t *testing.T) {
	const plain = `<mcpttinfo><mcptt-Params><mc-org>Genève</mc-org><alert-ind>0</alert-ind>` +
		`<associated-group-id> SIP:g@X.org;user=x </associated-group-id><mcptt-request-uri><mcpttURI/></mcptt-request-uri></mcptt-Params></mcpttinfo>`
	utf16 := []byte{0xff, 0xfe}
	for _, r := range `<?xml version="1.0" encoding="UTF-16"?>` + plain {
		utf16 = append(utf16, byte(r), 0)
	}
	for name, text := range map[string]string{
		"bare, unordered, no namespace": plain,
		"prefixes":                      strings.NewReplacer("</", "</m:", "<", "<m:").Replace(plain),
		"byte-order mark":               "\ufeff" + plain,
		"space before the declaration":  "\n<?xml version=\"1.0\"?>\n<!-- c -->" + plain + "\x00",
		"Latin-1":                       `<?xml version="1.0" encoding="ISO-8859-1"?>` + strings.ReplaceAll(plain, "è", "\xe8"),
		"UTF-16":                        string(utf16),
	} {
		got, err := ParseInfo([]byte(text))
		if want := (Info{Organisation: "Genève", Alert: False, AssociatedGroup: "sip:g@x.org"}); err != nil || got != want {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	info, regroup := parserOf(ParseInfo), parserOf(ParseRegroup)
	inInfo := func(text string) string { return "<mcpttinfo>" + text + "</mcpttinfo>" }
	for _, c := range []struct {
		parse parser
		xml   string
		want  error
		cause string
	}{
		{info, "", ErrMissing, "mcpttinfo"},
		{info, "hello", ErrMalformed, "no XML element"},
		{info, "<mcpttinfo><a>", ErrMalformed, "unexpected EOF"},
		{info, "<presence/>", ErrMalformed, `root element is "presence"`},
		{info, `<!DOCTYPE a [<!ENTITY b "c">]><mcpttinfo/>`, ErrMalformed, "DOCTYPE"},
		{info, `<?xml version="1.0" encoding="KOI8-R"?><mcpttinfo/>`, ErrMalformed, "KOI8-R"},
		{info, inInfo(`<mcptt-request-uri type="Encrypted"/>`), ErrEncrypted, "mcptt-request-uri"},
		{info, inInfo(`<emergency-ind>yes</emergency-ind>`), ErrMalformed, `emergency-ind is "yes"`},
		{info, inInfo(`<originated-by>tel:1</originated-by>`), ErrMalformed, `originated-by: "tel:1"`},
		{info, inInfo(`<mcptt-client-id>` + strings.Repeat("c", 256) + `</mcptt-client-id>`), ErrMalformed, "longer than 255"},
		{info, inInfo(strings.Repeat("<a>", MaxDepth)), ErrTooLarge, "nesting"},
		{info, inInfo(strings.Repeat("<a/>", MaxList+1)), ErrTooLarge, "entries"},
		{info, inInfo(strings.Repeat("<a><b/><b/><b/><b/><b/></a>", MaxList)), ErrTooLarge, "elements"},
		{info, inInfo(strings.Repeat(" ", MaxSize)), ErrTooLarge, "octets"},
		{regroup, `<mcpttregroup/>`, ErrMalformed, "regroup-action is missing"},
		{regroup, `<mcpttregroup><regroup-action>merge</regroup-action></mcpttregroup>`, ErrMalformed, "[create remove]"},
		{regroup, `<mcpttregroup><regroup-action>remove</regroup-action></mcpttregroup>`, ErrMalformed, "mcptt-regroup-uri is missing"},
		{parserOf(ParseUserPresence), `<presence entity="sip:a@x"><tuple><affiliation client="c"/></tuple></presence>`, ErrMalformed, "@group"},
		{parserOf(ParseFilter), `<filter-set/>`, ErrMalformed, "tuple"},
		{parserOf(ParseAffiliationCommand), `<command-list/>`, ErrMalformed, "no group"},
		{parseUserList, `<resource-lists><entry/></resource-lists>`, ErrMalformed, "@uri"},
		{parseLocation, `<location-info/>`, ErrMalformed, "no Configuration"},
		{parseLocation, `<location-info><Report><CurrentCoordinate><latitude>16777216</latitude></CurrentCoordinate></Report></location-info>`, ErrMalformed, "0 to 16777215"},
	} {
		if _, err := c.parse([]byte(c.xml)); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%.60s: got %v, want %v and %q", c.xml, err, c.want, c.cause)
		}
	}
}

func TestRegroupOfThousands(t *testing.T) {
	want := Regroup{Action: Create, ID: "sip:t@x"}
	for i := range 2000 {
		want.Users = append(want.Users, mc.UserID(fmt.Sprintf("sip:responder-%d@county.example.org", i)))
	}
	got, err := ParseRegroup(want.Part().Data)
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func TestResourcePathsAreNotIDs(t *testing.T) {
	got, err := ParseResourcePaths([]byte(`<resource-lists><list><list><entry uri="a/B.xml"/></list></list></resource-lists>`))
	if diff := cmp.Diff([]string{"a/B.xml"}, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func knownError(err error) bool {
	return errors.Is(err, ErrMissing) || errors.Is(err, ErrMalformed) || errors.Is(err, ErrTooLarge) || errors.Is(err, ErrEncrypted)
}

func FuzzDocuments(f *testing.F) {
	for i, d := range documents {
		f.Add(uint8(i), []byte(d.xml))
	}
	f.Fuzz(func(t *testing.T, kind uint8, data []byte) {
		parse := documents[int(kind)%len(documents)].parse
		IsAliasPresence(data)
		value, err := parse(data)
		if err != nil {
			if !knownError(err) {
				t.Errorf("unclassified error: %v", err)
			}
			return
		}
		if _, err := parseTree(value.Part().Data); err != nil {
			t.Errorf("%+v is written badly: %v", value, err)
		}
	})
}

// BenchmarkAffiliation is the server's share of one client's PUBLISH and NOTIFY.
func BenchmarkAffiliation(b *testing.B) {
	contentType, data := Join(Info{RequestURI: "sip:a@x"}.Part(), documents[3].value.Part())
	b.ReportAllocs()
	for b.Loop() {
		parts, err := Split(contentType, data)
		_, infoErr := ParseInfo(parts.Get(TypeInfo))
		presence, presenceErr := ParseUserPresence(parts.Get(TypePIDF))
		if err := errors.Join(err, infoErr, presenceErr); err != nil {
			b.Fatal(err)
		}
		presence.Part()
	}
}
