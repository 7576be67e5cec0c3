/** Xray's `finalmask`, or `fm` in a link: layers that disguise a connection's bytes, which the server must share. */
import { refuse } from '../../../lib/errors.ts';
import type { Mask, Transport } from '../../upstream.ts';
import { fieldText, isRecord, section, withoutUndefined, type Fields } from './fields.ts';
import { escapedJson } from './syntax.ts';

/** These only hide the client from a censor. A server takes it without them. */
const CLIENT_ONLY = ['fragment', 'noise'];
const KCP_DISGUISE = /^header-(srtp|utp|wechat|dtls|wireguard)$/;

export function finalmaskOf(fields: Fields): Record<string, unknown> {
  const text = fields.exact('fm', 'finalmask')?.trim();
  if (!text || /^(null|none)$/.test(text)) return {};
  return escapedJson(text) ?? refuse('the finalmask (fm) is not valid JSON');
}

/** The masks that the server needs on a connection over this network. The others are reported. */
export function masksOf(finalmask: Record<string, unknown>, network: 'tcp' | 'udp', fields: Fields): Mask[] {
  const needed: Mask[] = [];
  for (const listed of ['tcp', 'udp']) {
    for (const mask of [finalmask[listed] ?? []].flat().map(maskOf)) {
      if (listed === network && !CLIENT_ONLY.includes(mask.type)) needed.push(mask);
      else fields.ignore(`finalmask.${listed}.${mask.type}`);
    }
  }
  return needed;
}

/** For a place where no core can put a mask. */
export function refuseMasks({ tcp, udp }: Record<string, unknown>, place: string): void {
  const masks = [tcp ?? [], udp ?? []].flat().map(maskOf);
  const needed = masks.find(({ type }) => !CLIENT_ONLY.includes(type));
  if (needed) refuse(`the finalmask ${needed.type} is not supported on ${place}`);
}

function maskOf(given: unknown): Mask {
  const { type, settings } = section(given);
  if (typeof type !== 'string' || !/^[\w-]{1,20}$/.test(type)) refuse('a finalmask has no valid type');
  const mask = withoutUndefined({ type: type.toLowerCase(), settings: isRecord(settings) ? settings : undefined });
  if (mask.type !== 'mkcp-legacy') return mask;
  // Later versions of Xray have this one type for all of kcp's.
  const [header, value] = [fieldText(mask.settings?.header)?.toLowerCase(), fieldText(mask.settings?.value)];
  if (header === 'dns') return { type: 'header-dns', settings: withoutUndefined({ domain: value }) };
  if (header) return maskOf({ type: `header-${header}` });
  return value ? { type: 'mkcp-aes128gcm', settings: { password: value } } : { type: 'mkcp-original' };
}

/** Adds the link's masks. Those that spell kcp's seed and disguise become just that, which v2ray can run too. */
export function addMasks(transport: Transport, network: 'tcp' | 'udp', fields: Fields): void {
  const finalmask = finalmaskOf(fields);
  if (fieldText(finalmask.quicParams)) fields.ignore('finalmask.quicParams');
  const masks = masksOf(finalmask, network, fields);
  if (masks.length === 0) return;
  const classic = transport.type === 'kcp' && classicKcp(masks);
  if (!classic) return void (transport.masks = masks);
  for (const key of ['seed', 'headerType'] as const) {
    if (transport[key] !== undefined || classic[key] === undefined) continue;
    transport[key] = classic[key];
    fields.keepOutOfId(`transport.${key}`);
  }
}

function classicKcp(masks: Mask[]): Pick<Transport, 'seed' | 'headerType'> | undefined {
  const disguise = KCP_DISGUISE.exec(masks[0]?.type ?? '')?.[1];
  const [cipher, ...more] = masks.slice(disguise ? 1 : 0);
  const seed = cipher?.type === 'mkcp-aes128gcm' ? fieldText(cipher.settings?.password) : undefined;
  if (more.length > 0 || !(seed || cipher?.type === 'mkcp-original')) return undefined;
  return { seed, headerType: disguise?.replace('wechat', 'wechat-video') };
}
