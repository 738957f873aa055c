<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Send a caller to the non-controlling function of its own group (TS 24.379 6.3.2.1.10)">
  <recv request="INVITE">
    <action>
      <ereg regexp="icsi.mcptt" search_in="hdr" header="P-Asserted-Service:" check_it="true" assign_to="x"/>
      <ereg regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" search_in="msg" check_it="true" assign_to="x"/>
      <ereg regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=[^;]*;require;explicit" search_in="msg" check_it="true" assign_to="x"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 302 Moved Temporarily
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <[contact]>
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>[info]</mcptt-Params></mcpttinfo>
  ]]></send>
  <recv request="ACK"/>
  <Reference variables="x"/>
</scenario>
