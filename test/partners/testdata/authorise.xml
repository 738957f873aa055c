<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Say that a user may start a temporary group call (TS 24.379 6.3.4.1.3)">
  <recv request="OPTIONS">
    <action>
      <ereg regexp="icsi.mcptt" search_in="hdr" header="P-Asserted-Service:" check_it="true" assign_to="x"/>
      <ereg regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" search_in="msg" check_it="true" assign_to="x"/>
      <ereg regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=[^;]*;require;explicit" search_in="msg" check_it="true" assign_to="x"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    P-Asserted-Identity: <[asserted]>
    Warning: 399 carrier.example.net "147 user is authorized to initiate a temporary group call"
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>[info]</mcptt-Params></mcpttinfo>
  ]]></send>
  <Reference variables="x"/>
</scenario>
