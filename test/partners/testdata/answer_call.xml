<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Answer a group call (TS 24.379 10.1.1)">
  <recv request="INVITE">
    <action>
      <ereg regexp="icsi.mcptt" search_in="hdr" header="P-Asserted-Service:" check_it="true" assign_to="x"/>
      <ereg regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" search_in="msg" check_it="true" assign_to="x"/>
      <ereg regexp="Accept-Contact: [*];[+]g.3gpp.icsi-ref=[^;]*;require;explicit" search_in="msg" check_it="true" assign_to="x"/>
      <ereg regexp="m=application [0-9]+ udp MCPTT" search_in="msg" check_it="true" assign_to="x"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session-1@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus
    Content-Type: application/sdp
    Content-Length: [len]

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
  ]]></send>
  <recv request="ACK"/>
  <Reference variables="x"/>
</scenario>
