/** Where GEOSITE and GEOIP get their lists. */
import { webUrl } from '../../lib/net/endpoint.ts';
import type { Part } from './clash-file.ts';
import { durationOf } from './location.ts';

export interface Geo {
  geosite: string;
  geoip: string;
  refresh?: string;
}

/** mihomo's own, which have lists that v2fly's lack, such as `geosite:gfw` and `geoip:telegram`. */
const USUAL = 'https://github.com/MetaCubeX/meta-rules-dat/releases/download/latest';

export function geoOf(top: Part): Geo {
  const urls = top.part('geox-url');
  const urlOf = (kind: string): string => {
    const written = urls.text(kind);
    const url =
      written && (webUrl(written)?.href ?? urls.note(kind, 'is left out: it is not an http:// or https:// URL'));
    return url ?? `${USUAL}/${kind}.dat`;
  };
  const hours = top.integer('geo-update-interval', 365 * 24) ?? 24;
  const geo = {
    geosite: urlOf('geosite'),
    geoip: urlOf('geoip'),
    refresh: top.flag('geo-auto-update') ? durationOf(hours * 3600) : undefined,
  };
  urls.noteUnread({ 'only .dat files are read': 'mmdb asn' });
  return geo;
}
