import { z } from 'zod';

/** A session's seat, as the store and the replicas keep it. */
export const seatSchema = z.object({
  pool: z.string(),
  upstreamId: z.string(),
  egress: z.string().optional(),
  country: z.string().optional(),
  isLeft: z.boolean().optional(),
  isShared: z.boolean().optional(),
  shunned: z.object({ upstreams: z.array(z.string()), until: z.number() }).optional(),
});
