import type { Mask } from '../../upstream.ts';
import { must, NO_CORE, type Need, type Support } from './support.ts';

/** Xray renames its masks from one release to the next. */
export const XRAY_MASKS: Support = { xray: ['26.3.27', '26.4'] };

const SUDOKU = `password ascii customTable custom_table customTables custom_tables paddingMin padding_min paddingMax
  padding_max`.split(/\s+/);

/** The masks that are handed to Xray, with the settings that it knows. `xicmp` is left out: it opens a raw socket. */
const SETTINGS: Record<'tcp' | 'udp', Map<string, string[]>> = {
  tcp: new Map([
    ['header-custom', ['clients', 'servers', 'errors']],
    ['sudoku', SUDOKU],
  ]),
  udp: new Map([
    ...['dtls', 'srtp', 'utp', 'wechat', 'wireguard'].map((name): [string, string[]] => [`header-${name}`, []]),
    ['header-custom', ['client', 'server']],
    ['header-dns', ['domain']],
    ['mkcp-original', []],
    ['mkcp-aes128gcm', ['password']],
    ['salamander', ['password']],
    ['sudoku', SUDOKU],
    ['xdns', ['domain']],
  ]),
};

export function maskNeeds(masks: Mask[] = [], network: 'tcp' | 'udp'): Need[] {
  return masks.map(({ type, settings = {} }) => {
    const known = SETTINGS[network].get(type);
    // Xray would pass over it, and then speak another dialect than the server.
    const stranger = known && Object.keys(settings).find((key) => settings[key] && !known.includes(key));
    if (stranger) return must(`the finalmask ${type} with ${stranger.slice(0, 64)}`, NO_CORE);
    return must(`the finalmask ${type}`, known ? XRAY_MASKS : NO_CORE);
  });
}
