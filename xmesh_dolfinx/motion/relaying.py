class Relay: pass
