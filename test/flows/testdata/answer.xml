<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Be invited to a group call, and stay until it is released (TS 24.379 10.1.1.2.1.2)">
  <recv request="INVITE">
    <action>
      <ereg regexp="Contact: .sip:call-[^ ]*;isfocus" search_in="msg" check_it="true" assign_to="x"/>
      <ereg regexp="mcptt-calling-group-id[^/]*sip:fire@" search_in="body" check_it="true" assign_to="x"/>
      <ereg regexp="mcptt-calling-user-id[^/]*sip:town-1001@" search_in="body" check_it="true" assign_to="x"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
    Require: timer
    Session-Expires: 1800;refresher=uas
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0
    m=application 40002 udp MCPTT
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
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
