import { isIP } from 'node:net';
import { section } from '../../../lib/section-schemas.ts';
import { DAY } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';
import { clientRanges } from '../../../users/user.ts';

export const IMAGE_NAME = /^\w[\w./:@-]*$/;

const address = v.reading('an IP address', (written) => (isIP(written) ? written : undefined)).optional();

export const kubernetes = section({
  image: v.matching(IMAGE_NAME, 'an image name such as registry.example.com/exitpool:1').optional(),
  replicas: v.integer(1, 100).default(3),
  namespace: v.matching(/^(?!-)[a-z0-9-]{1,63}(?<!-)$/, 'up to 63 small letters, digits and -').optional(),
  service: v.oneOf(['ClusterIP', 'NodePort', 'LoadBalancer']).default('ClusterIP'),
  storage: v.orOff(v.size).prefault('1GiB'),
  drain: v.duration(0, DAY).prefault('2m'),
  networks: clientRanges.optional(),
  pod: section({ address, node: address, api: address })
    .transform((pod) => (Object.values(pod).some(Boolean) ? pod : undefined))
    .optional(),
}).prefault({});
