/** NetworkManager's reasons for a failed log-in. */
export type LogInFailure =
  | 'no-secrets'
  | 'supplicant-disconnect'
  | 'supplicant-failed'
  | 'supplicant-timeout'
  | 'ssid-not-found'
  | 'ppp-start-failed'
  | 'ppp-disconnect'
  | 'ppp-failed';
