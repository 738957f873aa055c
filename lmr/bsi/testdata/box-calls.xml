<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A box that pings, calls with no offer, holds, resumes, talks and hangs up">
  <send retrans="500"><![CDATA[
    OPTIONS sip:fire@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:box@[local_ip]>;tag=box
    To: <sip:fire@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 1 OPTIONS
    Content-Length: 0
  ]]></send>
  <recv response="200">
    <action><ereg regexp="Accept: application/sdp" search_in="msg" check_it="true" assign_to="unused"/></action>
  </recv>
  <send retrans="500"><![CDATA[
    INVITE sip:fire@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:box@[local_ip]>;tag=box
    To: <sip:fire@[remote_ip]>
    Call-ID: [call_id]
    CSeq: 2 INVITE
    Contact: <sip:box@[local_ip]:[local_port];transport=[transport]>
    Content-Length: 0
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action><ereg regexp="RTP/AVP 0 8 101" search_in="msg" check_it="true" assign_to="unused"/></action>
  </recv>
  <send><![CDATA[
    ACK sip:fire@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:box@[local_ip]>;tag=box
    [last_To:]
    Call-ID: [call_id]
    CSeq: 2 ACK
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=box 1 2 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 0
    a=sendrecv
  ]]></send>
  <pause milliseconds="200"/>
  <send retrans="500"><![CDATA[
    INVITE sip:fire@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:box@[local_ip]>;tag=box
    [last_To:]
    Call-ID: [call_id]
    CSeq: 3 INVITE
    Contact: <sip:box@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=box 1 3 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 0
    a=inactive
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action><ereg regexp="a=inactive" search_in="msg" check_it="true" assign_to="unused"/></action>
  </recv>
  <send><![CDATA[
    ACK sip:fire@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:box@[local_ip]>;tag=box
    [last_To:]
    Call-ID: [call_id]
    CSeq: 3 ACK
    Content-Length: 0
  ]]></send>
  <pause milliseconds="200"/>
  <send retrans="500"><![CDATA[
    INVITE sip:fire@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:box@[local_ip]>;tag=box
    [last_To:]
    Call-ID: [call_id]
    CSeq: 4 INVITE
    Contact: <sip:box@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=box 1 4 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 0
    a=sendrecv
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action><ereg regexp="a=sendrecv" search_in="msg" check_it="true" assign_to="unused"/></action>
  </recv>
  <send><![CDATA[
    ACK sip:fire@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:box@[local_ip]>;tag=box
    [last_To:]
    Call-ID: [call_id]
    CSeq: 4 ACK
    Content-Length: 0
  ]]></send>
  <nop><action><exec rtp_stream="speech.ulaw,1,0"/></action></nop>
  <pause milliseconds="2000"/>
  <send retrans="500"><![CDATA[
    BYE sip:fire@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:box@[local_ip]>;tag=box
    [last_To:]
    Call-ID: [call_id]
    CSeq: 5 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
