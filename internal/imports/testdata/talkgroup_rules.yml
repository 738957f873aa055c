# County network
groupVoice:
  - name: Fire Disp
    alias: County Fire
    config:
      active: true
      affiliated: false
      rewrite: [{peerid: 9000300, tgid: 7, slot: 1}]
    source:
      tgid: 101
      slot: 1
  - name: Peña Tac
    config:
      active: false
    source:
      tgid: 2102
      slot: 1
  - name: Everyone, slot 1
    config: {active: false}
    source: {tgid: 65535, slot: 1}
  - name: Everyone, slot 2
    config: {active: true}
    source: {tgid: 65535, slot: 2}
  - name: All DMR radios
    source: {tgid: 16777215, slot: 1}
