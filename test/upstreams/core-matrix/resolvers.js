// Resolvers that note what they are asked, to prove where each look-up went.
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import dns from 'dns-packet';
import { execa } from 'execa';

/** `names` maps each name that it knows to an IPv4 address. */
export async function startResolver(names, { host = '127.0.0.1', port = 0 } = {}) {
  const asked = new Set();
  const socket = createSocket('udp4').on('message', (packet, peer) => {
    const { id, questions } = dns.decode(packet);
    const [{ name, type }] = questions;
    asked.add(name);
    const answers = type === 'A' && names[name] ? [{ name, type, ttl: 60, data: names[name] }] : [];
    const flags = dns.RECURSION_AVAILABLE | (names[name] ? 0 : 3);
    socket.send(dns.encode({ id, type: 'response', flags, questions, answers }), peer.port, peer.address);
  });
  await once(socket.bind(port, host), 'listening');
  return { port: socket.address().port, asked, stop: () => void socket.close() };
}

export const NEEDS_ROOT = 'only root can give a program a resolv.conf of its own';
export const isRoot = process.getuid() === 0 && !(await execa({ reject: false })`unshare --mount true`).failed;

/** A resolver that is the system's DNS to the programs that `wrap` gives, and to their children. */
export async function startSystemResolver(names) {
  const host = `127.53.${randomInt(256)}.${randomInt(1, 255)}`;
  const resolver = await startResolver(names, { host, port: 53 });
  const folder = await mkdtemp(join(tmpdir(), 'exitpool-dns-'));
  await writeFile(join(folder, 'resolv.conf'), `nameserver ${host}\n`);
  let count = 0;
  async function wrap(program) {
    const path = join(folder, `program-${++count}`);
    const inner = `mount --bind "${folder}/resolv.conf" /etc/resolv.conf && exec "$0" "$@"`;
    await writeFile(path, `#!/bin/sh\nexec unshare --mount sh -c '${inner}' "${program}" "$@"\n`, { mode: 0o755 });
    return path;
  }
  return { ...resolver, wrap, stop: () => (resolver.stop(), rm(folder, { recursive: true })) };
}
