/* Twelve independent chains of FMAs: as many as the units can take, with nothing else to do. */
typedef double vec __attribute__((vector_size(8 * LANES)));

double fma_chains(long steps, double seed) {
    vec chain[12], addend = seed - (vec){0}, factor = addend / 2;
    for (int i = 0; i < 12; i++) chain[i] = addend * (double)i;
    for (long step = 0; step < steps; step++)
        for (int i = 0; i < 12; i++) chain[i] = chain[i] * factor + addend;
    for (int i = 1; i < 12; i++) chain[0] += chain[i];
    return chain[0][0];
}
