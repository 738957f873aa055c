<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Accept a regroup MESSAGE (TS 24.379 16.2)">
  <recv request="MESSAGE">
    <action>
      <ereg regexp="icsi.mcptt" search_in="hdr" header="P-Asserted-Service:" check_it="true" assign_to="x"/>
      <ereg regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" search_in="msg" check_it="true" assign_to="x"/>
      <ereg regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=[^;]*;require;explicit" search_in="msg" check_it="true" assign_to="x"/>
      <ereg regexp="Content-Type: application/vnd.3gpp.mcptt-info[+]xml" search_in="msg" check_it="true" assign_to="x"/>
      <ereg regexp="Content-Type: application/vnd.3gpp.mcptt-regroup[+]xml" search_in="msg" check_it="true" assign_to="x"/>
      <ereg regexp="urn:3gpp:ns:preconfiguredRegroup:1.0.*mcptt-regroup-uri.*mcptt-regroup-uri.*regroup-action" search_in="msg" check_it="true" assign_to="x"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <Reference variables="x"/>
</scenario>
