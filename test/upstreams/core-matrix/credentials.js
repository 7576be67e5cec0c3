import { execFileSync } from 'node:child_process';
import { createHash, generateKeyPairSync, randomBytes, randomUUID, X509Certificate } from 'node:crypto';

export const SERVER_NAME = 'server.test';
export const uuid = randomUUID();
export const password = 'pa ss:@/"word';
export const key2022 = (bytes) => Buffer.alloc(bytes, password).toString('base64');
export const shortId = randomBytes(4).toString('hex');

const pem = execFileSync(
  'openssl',
  `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -days 2
   -subj /CN=${SERVER_NAME} -addext subjectAltName=DNS:${SERVER_NAME}`.split(/\s+/),
  { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] },
);
export const [key, certificate] = pem.split(/(?=-----BEGIN CERTIFICATE)/);
export const certificateSha256 = new X509Certificate(certificate).fingerprint256.replaceAll(':', '').toLowerCase();

const publicKey = new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' });
export const publicKeySha256 = createHash('sha256').update(publicKey).digest('base64');

export function x25519(encoding) {
  const { d, x } = generateKeyPairSync('x25519').privateKey.export({ format: 'jwk' });
  const [privateKey, publicKey] = [d, x].map((part) => Buffer.from(part, 'base64url').toString(encoding));
  return { privateKey, publicKey };
}
