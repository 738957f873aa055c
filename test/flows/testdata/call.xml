<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Call a group with an implicit floor request, talk in G.711 and be released (TS 24.379 10.1.1.2.1)">
  <send retrans="500"><![CDATA[
    INVITE sip:participating@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]
    To: <sip:participating@[domain]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    Supported: timer
    Session-Expires: 1800
    Content-Type: multipart/mixed;boundary=b1
    Content-Length: [len]

    --b1
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 0
    i=speech
    a=rtpmap:0 PCMU/8000
    m=application 40002 udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request
    --b1
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <session-type>prearranged</session-type>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:fire@[domain]</mcpttURI></mcptt-request-uri>
    <mcptt-client-id type="Normal"><mcpttString>urn:uuid:6f1c2a9e-3b7d-4c58-9a10-2e5d8b4f7c31</mcpttString></mcptt-client-id></mcptt-Params></mcpttinfo>
    --b1--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="isfocus" search_in="hdr" header="Contact:" check_it="true" assign_to="x"/>
      <ereg regexp="refresher=" search_in="hdr" header="Session-Expires:" check_it="true" assign_to="x"/>
      <ereg regexp="a=fmtp:MCPTT .*mc_granted" search_in="body" check_it="true" assign_to="x"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]
    To: <sip:participating@[domain]>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <nop><action><exec rtp_stream="speech.ulaw,1,0"/></action></nop>
  <!-- The hang time ends the call. -->
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <Reference variables="x"/>
</scenario>
