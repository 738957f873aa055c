<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Start a group call, or be refused or redirected (TS 24.379 10.1.1)">
  <send retrans="500"><![CDATA[
    INVITE [psi] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[asserted]>;tag=[pid]
    To: <[psi]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    P-Asserted-Identity: <[asserted]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    Contact: <sip:session-1@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"[focus]
    Supported: timer
    Session-Expires: 1800
    Content-Type: multipart/mixed;boundary=b1
    Content-Length: [len]

    --b1
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [floor_ip]
    t=0 0
    m=audio 40000 RTP/AVP 97
    i=speech
    a=rtpmap:97 AMR-WB/16000
    m=application 40002 udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5
    --b1
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>[info]</mcptt-Params></mcpttinfo>
    --b1--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="302" optional="true" next="refused"/>
  <recv response="400" optional="true" next="refused"/>
  <recv response="403" optional="true" next="refused"/>
  <recv response="404" optional="true" next="refused"/>
  <recv response="200" rrs="true"/>
  <send next="done"><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <label id="refused"/>
  <send><![CDATA[
    ACK [psi] SIP/2.0
    [last_Via:]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <label id="done"/>
  <nop/>
</scenario>
