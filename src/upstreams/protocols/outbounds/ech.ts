/** Encrypted Client Hello. Its config is given in place, or looked up in the DNS. */
import type { Json } from './server.ts';
import { must, SING_BOX, wish, type Need } from './support.ts';

/** Stands for the HTTPS record of the server's own TLS name. */
export const ECH_BY_DNS = 'dns';

const BASE64 = /^[A-Za-z0-9+/]+=*$/;
const HOST_NAME = /^[\w-]+\.[\w.-]*$/;
/** Xray cannot ask the system's resolver for the record. */
const XRAY_RESOLVER = 'https://1.1.1.1/dns-query';
const XRAY = { xray: '25.8.3' };

const namesNoResolver = (ech: string): boolean => ech === ECH_BY_DNS || HOST_NAME.test(ech);

export const isEchLookedUp = (ech: string): boolean => namesNoResolver(ech) || !BASE64.test(ech);

export function echNeeds(ech: string): Need[] {
  if (!namesNoResolver(ech)) return [must('ECH', { ...XRAY, ...(BASE64.test(ech) && { 'sing-box': '1.12' }) })];
  return [
    must('ECH', { ...XRAY, 'sing-box': ech === ECH_BY_DNS ? '1.12' : '1.13' }),
    wish("the system's DNS for ECH (1.1.1.1 is asked)", SING_BOX),
  ];
}

export function xrayEch(ech: string): string {
  if (!namesNoResolver(ech)) return ech;
  return ech === ECH_BY_DNS ? XRAY_RESOLVER : `${ech}+${XRAY_RESOLVER}`;
}

export function singBoxEch(ech: string): Json {
  if (namesNoResolver(ech)) return { enabled: true, query_server_name: ech === ECH_BY_DNS ? undefined : ech };
  return { enabled: true, config: ['-----BEGIN ECH CONFIGS-----', ech, '-----END ECH CONFIGS-----'] };
}
