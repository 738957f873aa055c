<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Create or remove a group regroup (TS 24.379 16.2.1.1, 16.2.1.2)">
  <send retrans="500"><![CDATA[
    MESSAGE sip:participating@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]
    To: <sip:participating@[domain]>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    Content-Type: multipart/mixed;boundary=b1
    Content-Length: [len]

    --b1
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-client-id type="Normal"><mcpttString>urn:uuid:6f1c2a9e-3b7d-4c58-9a10-2e5d8b4f7c31</mcpttString></mcptt-client-id></mcptt-Params></mcpttinfo>
    --b1
    Content-Type: application/vnd.3gpp.mcptt-regroup+xml

    <mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>
    <preconfig-group-id><preconfigured-group>sip:incident@[domain]</preconfigured-group></preconfig-group-id>
    <mcptt-regroup-uri><mcptt-regroup-uri>sip:incident42@[domain]</mcptt-regroup-uri></mcptt-regroup-uri>
    <groups-for-regroup><group>sip:police@[domain]</group><group>sip:ems@[domain]</group></groups-for-regroup>
    <regroup-action>[action]</regroup-action></mcpttregroup-Params></mcpttregroup>
    --b1--
  ]]></send>
  <recv response="200"/>
</scenario>
