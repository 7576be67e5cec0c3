import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { decodeText } from '../lib/decode.ts';
import { ExitpoolError, messageOf, systemCode } from '../lib/errors.ts';
import { Secret } from '../lib/secret.ts';
import { readLocalFile } from '../upstreams/subscriptions/local-file.ts';
import type { Profile } from './profile/profile.ts';
import type { Certificate } from './profile/sections/share.ts';

/** Reads and checks the share port's certificate. Inside a container, the host's files are under `hostRoot`. */
export async function readCertificate({ share }: Profile, hostRoot: string): Promise<Certificate | undefined> {
  if (!share.certificate) return undefined;
  const read = async (setting: 'certificate' | 'key', kind: string): Promise<string> => {
    const text = await readLocalFile(`${hostRoot}${share[setting]}`).then(decodeText, (error: unknown) =>
      refuse(setting, messageOf(error)),
    );
    const blocks = text.match(new RegExp(`-----BEGIN ${kind}-----[^]*?-----END ${kind}-----`, 'g'));
    // Pasted PEM comes indented or with blank lines, and every program that reads it must get it clean.
    const lines = blocks?.flatMap((block) => block.split('\n').map((line) => line.trim())).filter(Boolean);
    return lines
      ? `${lines.join('\n')}\n`
      : refuse(setting, `${share[setting]} holds no unencrypted ${setting} in PEM form`);
  };
  const chain = await read('certificate', 'CERTIFICATE');
  const key = await read('key', '(?:RSA |EC )?PRIVATE KEY');
  try {
    createSecureContext({ cert: chain, key });
  } catch (error) {
    const code = systemCode(error);
    if (code?.includes('MISMATCH')) refuse('key', 'is not the key of share.certificate');
    refuse('key', `cannot be used with share.certificate (${code})`);
  }
  const name = /(?:^|, )DNS:([\w.-]+)/.exec(new X509Certificate(chain).subjectAltName ?? '')?.[1];
  return { chain, key: new Secret(key), name };
}

function refuse(setting: string, cause: string): never {
  throw new ExitpoolError('bad_input', `share.${setting}: ${cause}`);
}
