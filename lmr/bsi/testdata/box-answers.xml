<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A box that asks for a password, answers in A-law and is hung up on">
  <recv request="INVITE"/>
  <send><![CDATA[
    SIP/2.0 401 Unauthorized
    [last_Via:]
    [last_From:]
    [last_To:];tag=challenge
    [last_Call-ID:]
    [last_CSeq:]
    WWW-Authenticate: Digest realm="box", nonce="4711", qop="auth"
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>
  <recv request="INVITE">
    <action>
      <ereg regexp="^INVITE sip:fire@" search_in="msg" check_it="true" assign_to="unused"/>
      <ereg regexp="m=audio [0-9]+ RTP/AVP 0 8 101" search_in="body" check_it="true" assign_to="unused"/>
      <verifyauth assign_to="authorised" username="gateway" password="secret"/>
    </action>
  </recv>
  <nop test="authorised" next="answer"/>
  <recv request="REFUSED" timeout="1"/>
  <label id="answer"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=box
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:fire@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=box 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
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
</scenario>
