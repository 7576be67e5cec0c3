import type { Draft } from '../protocols/link.ts';

/** `0.0.0.0` and `::`, however they are spelled. */
const NOWHERE = /^(0+(\.0+){0,3}|\[?(::ffff:0\.0\.0\.0|0{0,4}:[0:]{1,38})\]?)$/i;
const LOOPBACK = /^(127(\.\d+){3}|localhost|\[?::1\]?)$/i;
const NIL_UUID = /^[0-]{32,36}$/;

/** An entry that is made not to connect. A panel sends such when it refuses an account or a device. */
export function isPlaceholder({ protocol, fields }: Draft): boolean {
  const host = fields.text('server') ?? '';
  if (NOWHERE.test(host)) return true;
  // Real servers have each of these marks, but none has both.
  return LOOPBACK.test(host) && ['vless', 'vmess'].includes(protocol) && NIL_UUID.test(fields.text('uuid') ?? '');
}
