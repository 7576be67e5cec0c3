import { silentLog } from './lib/log.ts';
import type { CoreBinary } from './upstreams/cores/core.ts';
import type { Dialer, DialerOptions } from './upstreams/dialer/dialer.ts';
import type { DialerSource } from './upstreams/dialer/servers.ts';

/**
 * Dials through a server, or through each of a list in turn. No cluster need run.
 *
 * @example
 * const dialer = await createDialer('socks5://alice:secret@203.0.113.7:1080');
 * await fetch('https://example.com/', { dispatcher: dialer.dispatcher });
 * await dialer.close();
 */
export async function createDialer(source: DialerSource, options: DialerOptions = {}): Promise<Dialer> {
  // Loaded late, so that a program that only reads links does without undici.
  const { openDialer } = await import('./upstreams/dialer/dialer.ts');
  return openDialer(source, options, async () => options.cores ?? coresAtHand());
}

async function coresAtHand(): Promise<CoreBinary[]> {
  const { ensureCores } = await import('./cluster/install/cores.ts');
  return (await ensureCores([], { binaries: {}, auto: false, ownProxies: [], log: silentLog })).cores;
}
