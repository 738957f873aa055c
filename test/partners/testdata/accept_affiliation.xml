<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Accept an affiliation to a group (TS 24.379 9.2.2.3.3)">
  <recv request="PUBLISH">
    <action>
      <ereg regexp="icsi.mcptt" search_in="hdr" header="P-Asserted-Service:" check_it="true" assign_to="x"/>
      <ereg regexp="presence" search_in="hdr" header="Event:" check_it="true" assign_to="x"/>
      <ereg regexp="4294967295" search_in="hdr" header="Expires:" check_it="true" assign_to="x"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    SIP-ETag: e1
    Expires: 4294967295
    Content-Length: 0
  ]]></send>
  <Reference variables="x"/>
</scenario>
