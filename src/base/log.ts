export type LogLevel = 'error' | 'warning' | 'info' | 'debug' | 'trace';

/** NetworkManager's names, so that `--log-domains` and `nmcli general logging` mean the same. */
export type LogDomain =
  | 'CORE'
  | 'PLATFORM'
  | 'SETTINGS'
  | 'DEVICE'
  | 'IP4'
  | 'IP6'
  | 'DHCP4'
  | 'DHCP6'
  | 'DNS'
  | 'DISPATCH'
  | 'CONCHECK'
  | 'SUPPLICANT'
  | 'PPP'
  | 'WIFI'
  | 'VPN'
  | 'AGENTS'
  | 'AUDIT';

/** The receiver escapes control characters, so a message may quote any text. */
export type Log = (level: LogLevel, domain: LogDomain, message: string) => void;
