import sliceAgent from 'slice-agent/vitest';
import { defineConfig } from 'vitest/config';

export default defineConfig({ plugins: [sliceAgent()] });
