/* The loops of slices.h for one type of element. A `vec` holds WIDTH of them side by side. */

/* Copy a slice into a buffer. Its rows may spill over, into the next row or the buffer's margin. */
ROUTINE void NAME(read_slice)(ELEMENT *buffer, const ELEMENT *array, const int *rule) {
    const Slice slice = *(const Slice *)rule;
    const int *row = rule + sizeof slice / sizeof *rule, *end = row + 2 * slice.rows;
    if (slice.step == 1 && slice.stride == 0)
        for (; row < end; row += 2) {
            vec value = SPREAD(array[row[1]]);
            ELEMENT *to = buffer + row[0];
            long i = 0;
            do PUT(to + i, value, WIDTH);
            while ((i += WIDTH) < slice.length);
        }
    else
        for (; row < end; row += 2) {
            ELEMENT *to = buffer + row[0];
            const ELEMENT *from = array + row[1];
            if (slice.step == 1 && slice.stride == 1)
                for (long i = 0; i < slice.length; i += WIDTH) PUT(to + i, GET(from + i), WIDTH);
            else
                for (long i = 0; i < slice.length; i++) to[i * slice.step] = from[i * slice.stride];
        }
}

ROUTINE void NAME(add_to_slice)(ELEMENT *array, const ELEMENT *buffer, const int *rule) {
    const Slice slice = *(const Slice *)rule;
    const int *row = rule + sizeof slice / sizeof *rule, *end = row + 2 * slice.rows;
    for (; row < end; row += 2) {
        const ELEMENT *from = buffer + row[0];
        ELEMENT *to = array + row[1];
        if (slice.step == 1 && slice.stride == 1)
            for (long i = 0; i < slice.length; i += WIDTH)
                PUT(to + i, GET(to + i) + GET(from + i), slice.length - i);
        else
            for (long i = 0; i < slice.length; i++) to[i * slice.stride] += from[i * slice.step];
    }
}

/* Sum along one axis. Four sums run side by side, and each adds its terms in order. */
ROUTINE void NAME(add_up)(ELEMENT *out, const ELEMENT *array, const int *rule) {
    const Reduction r = *(const Reduction *)rule;
    const int *row = rule + sizeof r / sizeof *rule;
    const long last = (long)r.terms * r.term_stride, stride = r.stride;
    for (long done = 0; done < r.rows; done++, out += r.length) {
        const ELEMENT *from = array + row[done];
        long i = 0;
        if (stride == 1 && r.length > 1)
            for (; i < r.length; i += WIDTH) {
                vec sum = splat(0);
                for (long k = 0; k < last; k += r.term_stride) sum += GET(from + i + k);
                PUT(out + i, sum, r.length - i);
            }
        for (; i + 4 <= r.length; i += 4) {
            ELEMENT sums[4] = {0};
            for (const ELEMENT *at = from + i * stride, *end = at + last; at < end; at += r.term_stride)
                for (int j = 0; j < 4; j++) sums[j] += at[j * stride];
            for (int j = 0; j < 4; j++) out[i + j] = sums[j];
        }
        for (; i < r.length; i++) {
            ELEMENT sum = {0};
            for (long k = 0; k < last; k += r.term_stride) sum += from[i * stride + k];
            out[i] = sum;
        }
    }
}

/* A block of a product, `rows` by `vectors`, whose sums stay in registers. */
INLINE void NAME(block)(ELEMENT *out, const ELEMENT *a, const ELEMENT *b, const Product *p,
                        const int *term, long rest, int rows, int vectors, int kind) {
    vec sums[4][4];
    for (int r = 0; r < rows; r++)
        for (int v = 0; v < vectors; v++) sums[r][v] = splat(0);
    for (const int *end = term + 2 * p->terms; term < end; term += 2)
        for (int r = 0; r < rows; r++) {
            const ELEMENT *first = a + term[0] + r * (long)p->row_stride;
            vec left = kind == BROADCAST || !p->is_paired ? SPREAD(*first) : GET(first);
            for (int v = 0; v < vectors; v++) {
                vec right = GET(b + term[1] + v * WIDTH), sum = v_fma(left, right, sums[r][v]);
                if (kind == CAREFUL)
                    sum = blend(is_equal(left, splat(0)) | is_equal(right, splat(0)), sums[r][v], sum);
                sums[r][v] = sum;
            }
        }
    for (int r = 0; r < rows; r++)
        for (int v = 0; v < vectors; v++)
            PUT(out + r * (long)p->out_stride + v * WIDTH, sums[r][v], vectors > 1 ? WIDTH : rest);
}

INLINE void NAME(matrix)(ELEMENT *out, const ELEMENT *a, const ELEMENT *b, const Product *p,
                         const int *terms, int is_careful) {
    const long n = p->length, up = p->out_stride, across = p->row_stride;
    const int is_plain = !is_careful && !p->is_paired;
    /* The last block of rows, or of columns, overlaps the one before it where that is quicker. */
    const long blocked = !is_plain || p->rows < 4 ? 0 : p->rows - (p->rows % 4 == 1);
    long i = 0, r;
    /* Columns are outermost, so that their part of b stays in the cache for all rows. */
    for (; blocked && n >= 2 * WIDTH && i + WIDTH < n; i += 2 * WIDTH) {
        const long left = i + 2 * WIDTH <= n ? i : n - 2 * WIDTH;
        for (r = 0; r < blocked; r += 4) {
            const long top = r + 4 <= blocked ? r : blocked - 4;
            NAME(block)(out + top * up + left, a + top * across, b + left, p, terms, 0, 4, 2, BROADCAST);
        }
    }
    for (; blocked && i < n; i += WIDTH)
        for (r = 0; r < blocked; r += 4) {
            const long top = r + 4 <= blocked ? r : blocked - 4;
            NAME(block)(out + top * up + i, a + top * across, b + i, p, terms, n - i, 4, 1, BROADCAST);
        }
    for (r = blocked; r < p->rows; r++) {
        for (i = 0; is_plain && i + 4 * WIDTH <= n; i += 4 * WIDTH)
            NAME(block)(out + r * up + i, a + r * across, b + i, p, terms, 0, 1, 4, BROADCAST);
        for (; i < n; i += WIDTH) {
            const ELEMENT *left = a + r * across + i * p->is_paired;
            if (is_careful) NAME(block)(out + r * up + i, left, b + i, p, terms, n - i, 1, 1, CAREFUL);
            else NAME(block)(out + r * up + i, left, b + i, p, terms, n - i, 1, 1, ANY);
        }
    }
}

/* Sums of products. Zero times infinity is zero, which a second pass sees to where it is needed. */
ROUTINE void NAME(contract)(ELEMENT *out, const ELEMENT *first, const ELEMENT *second, const int *rule) {
    const Product p = *(const Product *)rule;
    const int *terms = rule + sizeof p / sizeof *rule, *batches = terms + 2 * p.terms;
    const ELEMENT *a = p.is_swapped ? second : first, *b = p.is_swapped ? first : second;
    for (int is_careful = 0; is_careful < 2; is_careful++) {
        mask undefined = no_lanes();
        for (const int *at = batches; at < batches + 3 * p.batches; at += 3)
            NAME(matrix)(out + at[0], a + at[1], b + at[2], &p, terms, is_careful);
        for (long i = 0; i < p.size; i += WIDTH) undefined |= ~is_equal(GET(out + i), GET(out + i));
        if (!any_lane(undefined)) return;
    }
}

#undef NAME
#undef ELEMENT
#undef WIDTH
#undef GET
#undef PUT
#undef SPREAD
