/** `NMActiveConnectionStateReason`, as far as it applies to VPNs. */
export const VPN_REASONS = {
  unknown: 0,
  none: 1,
  'user-disconnected': 2,
  'device-disconnected': 3,
  'service-stopped': 4,
  'ip-config-invalid': 5,
  'connect-timeout': 6,
  'service-start-timeout': 7,
  'service-start-failed': 8,
  'no-secrets': 9,
  'login-failed': 10,
  'connection-removed': 11,
} as const;

export type VpnReason = keyof typeof VPN_REASONS;

/** Why an attempt to run a VPN is over. The message follows the profile's name in the log. */
export class VpnEnding extends Error {
  constructor(
    readonly reason: VpnReason,
    message: string,
  ) {
    super(message);
  }

  /** The VPN is no longer wanted, so nothing has gone wrong. */
  get isRequested(): boolean {
    return this.reason === 'user-disconnected' || this.reason === 'connection-removed';
  }

  /** Trying again without a person could lock the account. */
  get needsUser(): boolean {
    return this.reason === 'no-secrets' || this.reason === 'login-failed';
  }
}
