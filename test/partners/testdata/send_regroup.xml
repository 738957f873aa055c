<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Send a regroup MESSAGE (TS 24.379 16.2)">
  <send retrans="500"><![CDATA[
    MESSAGE [psi] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[asserted]>;tag=[pid]
    To: <[psi]>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <[asserted]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    Content-Type: multipart/mixed;boundary=b1
    Content-Length: [len]

    --b1
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>[info]</mcptt-Params></mcpttinfo>
    --b1
    Content-Type: application/vnd.3gpp.mcptt-regroup+xml

    <mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>
    [regroup]
    </mcpttregroup-Params></mcpttregroup>
    --b1--
  ]]></send>
  <recv response="400" optional="true" next="done"/>
  <recv response="401" optional="true" next="done"/>
  <recv response="403" optional="true" next="done"/>
  <recv response="404" optional="true" next="done"/>
  <recv response="480" optional="true" next="done"/>
  <recv response="200"/>
  <label id="done"/>
  <nop/>
</scenario>
