<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Register with digest, subscribe to affiliations and affiliate (TS 24.379 7.3.2, 9.2.1)">
  <send retrans="500"><![CDATA[
    REGISTER sip:[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]
    To: <sip:[user]@[domain]>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Expires: 600
    Content-Length: 0
  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]
    To: <sip:[user]@[domain]>
    Call-ID: [call_id]
    CSeq: 2 REGISTER
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    [authentication]
    Expires: 600
    Content-Length: 0
  ]]></send>
  <recv response="200">
    <action><ereg regexp="expires=(600|59[0-9])" search_in="hdr" header="Contact:" check_it="true" assign_to="x"/></action>
  </recv>

  <send retrans="500"><![CDATA[
    PUBLISH sip:participating@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]
    To: <sip:participating@[domain]>
    Call-ID: [call_id]
    CSeq: 3 PUBLISH
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Event: presence
    Expires: 4294967295
    Content-Type: multipart/mixed;boundary=b1
    Content-Length: [len]

    --b1
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:[user]@[domain]</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>
    --b1
    Content-Type: application/pidf+xml

    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:[user]@[domain]">
    <tuple id="urn:uuid:6f1c2a9e-3b7d-4c58-9a10-2e5d8b4f7c31"><status>
    <mcpttPI10:affiliation group="sip:fire@[domain]"/><mcpttPI10:affiliation group="sip:nowhere@[domain]"/>
    </status></tuple><mcpttPI10:p-id>p-7d41c0</mcpttPI10:p-id></presence>
    --b1--
  ]]></send>
  <recv response="200">
    <action><ereg regexp="[0-9a-zA-Z]" search_in="hdr" header="SIP-ETag:" check_it="true" assign_to="x"/></action>
  </recv>

  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:participating@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]
    To: <sip:participating@[domain]>
    Call-ID: [call_id]
    CSeq: 4 SUBSCRIBE
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Event: presence
    Accept: application/pidf+xml
    Expires: 0
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:[user]@[domain]</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action>
      <ereg regexp="group=.sip:fire@[^>]*status=.affiliated" search_in="body" check_it="true" assign_to="x"/>
      <ereg regexp="nowhere" search_in="body" check_it_inverse="true" assign_to="x"/>
    </action>
  </recv>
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
