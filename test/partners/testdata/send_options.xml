<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Ask whether a user may start a temporary group call (TS 24.379 6.3.3.1.13.7)">
  <send retrans="500"><![CDATA[
    OPTIONS [psi] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[asserted]>;tag=[pid]
    To: <[psi]>
    Call-ID: [call_id]
    CSeq: 1 OPTIONS
    P-Asserted-Identity: <[asserted]>
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>[info]</mcptt-Params></mcpttinfo>
  ]]></send>
  <recv response="403" optional="true" next="done"/>
  <recv response="200"/>
  <label id="done"/>
  <nop/>
</scenario>
